from ._gym import BenchEnv as BenchEnv, RoomEnv as RoomEnv
from ._room_bench import RoomBench as RoomBench
