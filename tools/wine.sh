#!/usr/bin/env bash
# Run `start.py` on Windows' Python, under Wine. It is no part of CI, since Wine is several times slower.
#
#   tools/wine.sh test                   the whole suite, in a Western code page (cp1252)
#   WINE_LOCALE=zh_CN tools/wine.sh demo  any command; here in a Chinese code page (GBK). ru_RU gives cp1251
#
# It needs micromamba, and Debian's wine, wine64, locales and gcc-mingw-w64-x86-64-win32. It works on a copy of the
# checkout in WINE_FOLDER, where it also keeps Python and Wine's own files for the next time.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
folder=${WINE_FOLDER:-${TMPDIR:-/tmp}/tunnelef-wine}
locale=${WINE_LOCALE:-en_US}.UTF-8

for program in micromamba wine localedef x86_64-w64-mingw32-gcc; do
  command -v "$program" >/dev/null || { echo "$0 needs $program; see its first lines." >&2; exit 2; }
done
mkdir -p "$folder/locales"
cd "$folder"

if [ ! -e python/bcryptprimitives.dll ]; then
  rm -rf python
  micromamba create -y -q -p "$PWD/python" --platform win-64 -c conda-forge python=3.11
  # Packages written in Rust take their random numbers from this library, which Wine 8 lacks.
  x86_64-w64-mingw32-gcc -shared -o python/bcryptprimitives.dll -x c - <<'C'
#include <windows.h>
#include <ntsecapi.h>
__declspec(dllexport) BOOL WINAPI ProcessPrng(PBYTE bytes, SIZE_T count) { return RtlGenRandom(bytes, count); }
C
fi

# Windows' clock ticks 64 times a second. On Wine's finer one, Dask waits for ever for two equal readings.
echo 'import time; time.time = lambda: time.time_ns() // 15_625_000 / 64' > python/Lib/sitecustomize.py

# Wine takes the code page from the locale.
[ -e "locales/$locale" ] || localedef -i "${locale%.*}" -f UTF-8 "locales/$locale"
windows() { env LOCPATH="$folder/locales" LC_ALL="$locale" wine "$@"; }
# numpy needs the C runtime that comes with Python, not Wine's.
export WINEPREFIX=$PWD/prefix WINEDEBUG=-all WINEDLLOVERRIDES='mscoree,mshtml=;ucrtbase=n,b'
export WINEPATH="Z:$PWD/python;Z:$PWD/python/Library/bin" PIP_COMPILE=false
unset PYTHONDONTWRITEBYTECODE PYTHONPATH
[ -e prefix ] || { windows wineboot --init && windows winecfg -v win10; }

# The copy keeps its own .venv. Tests on real data look for ../shared.
mkdir -p tunnelef
find tunnelef -mindepth 1 -maxdepth 1 ! -name .venv -exec rm -rf {} +
git -C "$checkout" ls-files -z --cached --others --exclude-standard |
  tar -C "$checkout" --null --files-from - --ignore-failed-read -c | tar -C tunnelef -x
[ ! -d "$checkout/../shared" ] || ln -sfn "$checkout/../shared" shared

cd tunnelef
# Wine gives Python usable standard streams only if they are pipes.
: | windows ../python/python.exe start.py "$@" 2>&1 | cat
