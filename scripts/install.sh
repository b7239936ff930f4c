# Helpers for the scripts that install tools. What is not a system package goes into target/tools.
# shellcheck shell=bash

tools="$PWD/target/tools"

# Takes PROGRAM:PACKAGE or FILE:PACKAGE pairs, and installs Debian's package for each one that is missing.
install_packages() {
    local pair missing=() as_root=()
    for pair in "$@"; do
        [ -e "${pair%%:*}" ] || PATH="$PATH:/usr/sbin:/sbin" command -v "${pair%%:*}" >/dev/null || missing+=("${pair#*:}")
    done
    [ ${#missing[@]} -gt 0 ] || return 0
    if ! command -v apt-get >/dev/null; then
        echo "Install what these Debian packages hold, and run this again: ${missing[*]}" >&2
        return 1
    fi
    [ "$(id -u)" = 0 ] || as_root=(sudo)
    "${as_root[@]}" apt-get update -qq
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends "${missing[@]}" >/dev/null
}

# Takes a program's name, and the Debian packages that may hold it. Gets it from the first that exists, and installs none.
unpack_program() {
    local program=$1 package dir="$tools/package-$1"
    ! PATH="$tools/bin:$PATH" command -v "$program" >/dev/null || return 0
    mkdir -p "$dir" "$tools/bin"
    for package in "${@:2}"; do
        (cd "$dir" && apt-get download -qq "$package" 2>/dev/null) || continue
        dpkg-deb --fsys-tarfile "$dir/$package"_*.deb | tar -xO "./usr/bin/$program" >"$dir/$program"
        install "$dir/$program" "$tools/bin/"
        rm -r "$dir"
        return 0
    done
    echo "Install $program, or run \`apt-get update\`, and run this again." >&2
    return 1
}

# Fails where there is no conda.
install_from_conda() {
    local conda prefix="$tools/conda-$1"
    conda=$(command -v micromamba || command -v mamba || command -v conda) || return 1
    "$conda" create --yes --quiet --prefix "$prefix" --override-channels --channel conda-forge "$1" || return 1
    mkdir -p "$tools/bin"
    ln -sf "$prefix"/bin/* "$tools/bin/"
}

# conda-forge's build of rclone or restic, for a machine that has no conda. Each is one program.
download_from_conda() {
    local file sum
    case $1 in
    rclone) file=rclone-1.73.3-h519d9b9_0.conda sum=62d4238a154f04d6c925a80912dc4c7622e7366c8395f6ed819466c99c778dd1 ;;
    restic) file=restic-0.18.1-ha8f183a_0.conda sum=1e2d4fe6361205cc1e40282284fe616f504999368f5bed1a5791b670a63f451c ;;
    esac
    if [ "$(uname -sm)" != "Linux x86_64" ]; then
        echo "Install micromamba, or put a recent $1 into $tools/bin, and run this again." >&2
        return 1
    fi
    mkdir -p "$tools"
    curl --fail --silent --show-error --location --output "$tools/$file" "https://conda.anaconda.org/conda-forge/linux-64/$file"
    echo "$sum  $tools/$file" | sha256sum --check --quiet
    bsdtar -xOf "$tools/$file" 'pkg-*' | bsdtar -xf - -C "$tools" "bin/$1"
    rm "$tools/$file"
}

install_from_pypi() {
    [ -x "$tools/python/bin/pip" ] || python3 -m venv "$tools/python"
    "$tools/python/bin/pip" install --quiet --disable-pip-version-check "$@"
}

# PyPI has only its source.
install_borg() {
    install_packages pkg-config:pkg-config /usr/include/sys/acl.h:libacl1-dev /usr/include/openssl:libssl-dev \
        /usr/include/lz4.h:liblz4-dev /usr/include/zstd.h:libzstd-dev /usr/include/xxhash.h:libxxhash-dev \
        python3-config:python3-dev /usr/share/doc/python3-venv:python3-venv
    install_from_pypi borgbackup==1.4.5
}

# Standard input and output are left to the caller.
build_release() {
    if ! command -v cargo >/dev/null; then
        echo "Install Rust 1.95 or later, as https://rustup.rs says, and run this again." >&2
        return 1
    fi
    install_packages cc:build-essential </dev/null >&2
    cargo build --release --locked </dev/null >&2
    # shellcheck disable=SC2034
    release_program=$(realpath "${CARGO_TARGET_DIR:-target}/release/cdcbak")
}
