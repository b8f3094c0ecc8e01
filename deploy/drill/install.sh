#!/bin/sh
# Installs what the drill needs: HAProxy and Varnish from Debian, as root, and Litestream and an S3 server in a folder.
# It needs go. Usage: install.sh [FOLDER], by default target/engines.
set -eu
engines=$(realpath -m "${1:-$(dirname "$0")/../../target/engines}")
PATH=$PATH:/usr/sbin

missing=
command -v haproxy >/dev/null || missing=haproxy
command -v varnishd >/dev/null || missing="$missing varnish"
if [ -n "$missing" ]; then
    # The packages would start their services on every interface. This policy forbids that while they are installed.
    policy=/usr/sbin/policy-rc.d
    if [ ! -e $policy ]; then
        trap 'rm -f $policy' EXIT
        printf '#!/bin/sh\nexit 101\n' >$policy
        chmod +x $policy
    fi
    apt-get update -qq
    for package in $missing; do
        DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$package" >/dev/null
        if command -v systemctl >/dev/null; then
            systemctl --quiet disable "$package"
            [ "$package" != varnish ] || systemctl --quiet disable varnishncsa
        fi
    done
fi

[ -x "$engines/bin/litestream" ] ||
    CGO_ENABLED=0 GOBIN=$engines/bin go install github.com/benbjohnson/litestream/cmd/litestream@v0.5.17
# It keeps its objects on disk, so it can be killed and started again.
[ -x "$engines/bin/gofakes3" ] || GOBIN=$engines/bin go install github.com/johannesboyne/gofakes3/cmd/gofakes3@v1.2.0
