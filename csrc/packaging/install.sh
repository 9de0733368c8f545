#!/bin/sh
# What `make install` runs, in csrc/. The paths come in the environment, so that any character survives.
set -eu
umask 022

case $PREFIX in
    "" | /*) prefix=$PREFIX ;;
    "~" | "~/"*) prefix=$HOME${PREFIX#"~"} ;; # only some shells expand PREFIX=~/x
    *) prefix=$PWD/$PREFIX ;;
esac
prefix=${prefix%/}
root=${DESTDIR-}$prefix
# pkg-config splits its flags as a shell does. The second escape is for sed's replacement.
escaped=$(printf '%s\n' "$prefix" | sed -e 's/[[:space:]\\"#'\'']/\\&/g' -e 's/[\\&|]/\\&/g')

fill_in() {
    sed -e "s|@VERSION@|$VERSION|" -e "s|@SONAME@|$SONAME|" -e "s|@PREFIX@|$escaped|" "packaging/$1.in" > "$2/$1"
}

mkdir -p "$root/include" "$root/lib/pkgconfig" "$root/lib/cmake/rbdsp"
install -m 644 include/*.h "$root/include"
install -m 644 "$BUILD/librbdsp.a" "$BUILD/$SONAME" "$root/lib"
ln -sf "$SONAME" "$root/lib/librbdsp.so"
fill_in rbdsp.pc "$root/lib/pkgconfig"
fill_in rbdspConfig.cmake "$root/lib/cmake/rbdsp"
fill_in rbdspConfigVersion.cmake "$root/lib/cmake/rbdsp"
