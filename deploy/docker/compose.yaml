# A scheduler and two workers with TLS, on a network of their own. See README.md beside this file.
name: daskdenoise

x-member: &member
  image: daskdenoise
  pull_policy: never
  user: "${OWNER:?set OWNER to $$(id -u):$$(id -g)}"
  init: true
  volumes:
    - "${DATA:?set DATA to the folder of the input and the output}:/data"
    - "${TLS:?set TLS to a folder made by make-certificates}:/tls:ro"

services:
  scheduler:
    <<: *member
    command: >-
      dask scheduler --protocol tls --port 8786 --dashboard-address :8787
      --tls-ca-file /tls/ca.pem --tls-cert /tls/cert.pem --tls-key /tls/key.pem
    ports:
      - "127.0.0.1:8787:8787"

  worker:
    <<: *member
    command: >-
      dask worker tls://scheduler:8786 --nthreads 1 --memory-limit 4GB
      --dashboard-address 127.0.0.1:0
      --tls-ca-file /tls/ca.pem --tls-cert /tls/cert.pem --tls-key /tls/key.pem
    depends_on: [scheduler]
    deploy:
      replicas: 2

  denoise:
    <<: *member
    profiles: [client]
    environment:
      DASK_DISTRIBUTED__DASHBOARD__LINK: http://127.0.0.1:8787/status
    entrypoint: >-
      daskdenoise run --scheduler tls://scheduler:8786
      --tls-ca-file /tls/ca.pem --tls-cert /tls/cert.pem --tls-key /tls/key.pem
    depends_on: [scheduler, worker]
