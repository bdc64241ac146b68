"""The SCPI commands that each emulated model knows, and the action of each."""

import re

# In SCPI's own notation: lower case and brackets may be left out, and # is a numeric suffix.
_COMMON = {"*IDN?": "identify", "*OPC?": "complete", "*WAI": "wait", "*CLS": "clear"}
_STANDARD = _COMMON | {
    "*RST": "reset",
    "SYSTem:ERRor[:NEXT]?": "error",
    "ABORt": "abort",
    "INITiate#:CONTinuous": "continuous",
    "INITiate#[:IMMediate]": "start",
    "FORMat[:DATA]": "format",
    "FORMat:BORDer": "order",
    "[SENSe#:]FREQuency:CENTer": "centre",
    "[SENSe#:]FREQuency:SPAN": "span",
    "[SENSe#:]FREQuency:STARt": "lowest",
    "[SENSe#:]FREQuency:STOP": "highest",
    "[SENSe#:]SWEep:POINts": "count",
}
_ANALYSER = _STANDARD | {
    "DISPlay[:WINDow#]:TRACe#:MODE": "accept",
    "[SENSe#:]SWEep:COUNt": "accept",
    "[CALCulate#:]UNIT:POWer": "unit",
    "CALCulate#:MARKer#[:STATe]": "accept",
    "CALCulate#:MARKer#:X": "accept",
    "CALCulate#:MARKer#:Y?": "marker",
}
_VNA = _STANDARD | {
    "[SENSe#:]AVERage[:STATe]": "accept",
    "CALCulate#:PARameter:CATalog?": "catalogue",
    "CALCulate#:PARameter:SELect": "select_name",
    "CALCulate#:PARameter:SELect?": "selected",
    "CALCulate#:DATA?": "trace",
}
_RS_VNA = _VNA | {"CALCulate#:DATA:STIMulus?": "frequencies"}
MODELS = {
    "fsv": _ANALYSER,
    "fsw": _ANALYSER,
    "zna": _RS_VNA,
    "zva": _RS_VNA,
    "pna": _VNA
    | {
        "TRIGger[:SEQuence]:SOURce": "accept",
        "SENSe#:SWEep:MODE": "mode",
        "SENSe#:X[:VALues]?": "frequencies",
        "CALCulate#:PARameter:CATalog:EXTended?": "catalogue",
        "CALCulate#:PARameter:MNUMber[:SELect]": "select_number",
    },
    "fieldfox": _STANDARD
    | {
        "[SENSe:]AVERage:COUNt": "accept",
        "[SENSe:]FREQuency:DATA?": "frequencies",
        "CALCulate:PARameter:COUNt?": "trace_count",
        "CALCulate:PARameter<n>:DEFine?": "parameter",
        "CALCulate:PARameter<n>:SELect": "select_number",
        "CALCulate:DATA:SDATa?": "trace",
    },
    "librevna": _COMMON
    | {
        "VNA:FREQuency:CENTer": "centre",
        "VNA:FREQuency:SPAN": "span",
        "VNA:FREQuency:START": "lowest",
        "VNA:FREQuency:STOP": "highest",
        "VNA:ACQuisition:POINTS": "count",
        "VNA:ACQuisition:AVG": "accept",
        "VNA:ACQuisition:SINGLE": "single",
        "VNA:ACQuisition:RUN": "run",
        "VNA:ACQuisition:FINished?": "finished",
        "VNA:TRACe:DATA?": "points",
    },
    "turntable": _COMMON | {"POSition": "turn", "TILT": "tilt"},
}
VNAS = ("zna", "zva", "pna", "fieldfox", "librevna")
_HERTZ = {"": 1, "HZ": 1, "KHZ": 1e3, "MHZ": 1e6, "GHZ": 1e9}


def header_regex(header: str) -> re.Pattern[str]:
    """Return what matches a header. The suffix <n>, if it has one, is the only group."""
    regex = re.sub(r"[*?]", r"\\\g<0>", header).replace("<n>", "@")
    regex = re.sub(r"[a-z]+", lambda rest: f"(?:{rest[0]})?", regex)
    regex = regex.replace("[", "(?:").replace("]", ")?").replace("#", "1?")
    return re.compile(regex.replace("@", r"(\d{1,3})"), re.I)


def hertz(argument: str) -> float:
    """Read a frequency such as 5.5GHZ. Raises KeyError or ValueError."""
    number = argument.rstrip("KMGHZ")
    return float(number) * _HERTZ[argument[len(number) :]]
