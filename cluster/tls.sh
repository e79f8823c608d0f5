#!/bin/sh
# Make a certificate for a cluster on a shared network, and print the settings that use it:
#   sh cluster/tls.sh DIR > tls.env
# Load tls.env before starting the scheduler (--protocol tls), each worker, and eegstore.
set -eu
umask 077
mkdir -p "${1:?name a folder that every node can read}"
folder=$(cd "$1" && pwd)
openssl req -x509 -newkey rsa:3072 -nodes -days 365 -subj /CN=eegstore \
    -keyout "$folder/key.pem" -out "$folder/cert.pem" 2>"$folder/openssl.log"
quoted=$(printf '%s' "$folder" | sed "s/'/'\\\\''/g")
echo "export DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION=True"
echo "export DASK_DISTRIBUTED__COMM__TLS__CA_FILE='$quoted/cert.pem'"
for role in SCHEDULER WORKER CLIENT; do
    echo "export DASK_DISTRIBUTED__COMM__TLS__${role}__CERT='$quoted/cert.pem'"
    echo "export DASK_DISTRIBUTED__COMM__TLS__${role}__KEY='$quoted/key.pem'"
done
