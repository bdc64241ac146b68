#!/bin/sh
# Copy the units, the udev rule and the example configurations into /etc, under $DESTDIR if it
# is set. A file that has been edited there is kept.
set -eu
cd "$(dirname "$0")"
etc=${DESTDIR-}/etc
# A copy of each file as it was last installed, by which an edit is known.
originals=${DESTDIR-}/opt/risd/share/originals

# Release 0.1.0 kept no such copies. These are the starts of its files' SHA-256 sums.
is_as_first_released() {
    case $(sha256sum <"$1" | cut -c 1-16) in
    dafd3d17933c835a | 7ead010d9aa4a120 | 8f9109831f90b487) ;;
    db2706588aaaf168 | c65b84dcc34c13c1 | a75b419e4ebaf628) ;;
    *) return 1 ;;
    esac
}

place() {
    # A link is the administrator's too: it is how systemd and udev mask a file.
    if [ -L "$2" ] || {
        [ -e "$2" ] && ! cmp -s "$2" "$1" && ! cmp -s "$2" "$originals/$1" &&
            ! is_as_first_released "$2"
    }; then
        echo "Kept $2, which has been edited. This release's is $originals/$1"
    else
        install -D -m 644 "$1" "$2"
    fi
    install -D -m 644 "$1" "$originals/$1"
}

for unit in *.service; do
    place "$unit" "$etc/systemd/system/$unit"
done
place 70-risd.rules "$etc/udev/rules.d/70-risd.rules"
place risd.sysusers "$etc/sysusers.d/risd.conf"
for name in risd.toml sim.toml; do
    [ -e "$etc/risd/$name" ] || [ -L "$etc/risd/$name" ] ||
        install -D -m 644 "$name" "$etc/risd/$name"
done
