# One image for the scheduler, the workers and the run. From the top of the checkout:
#   docker build -f deploy/docker/Dockerfile -t daskdenoise .
FROM python:3.12-slim

COPY pyproject.toml README.md /source/
COPY daskdenoise /source/daskdenoise
RUN pip install --no-cache-dir "/source[s3]" && rm -r /source

# Any user can run the image, so caches go where any user can write.
ENV HOME=/tmp NUMBA_CACHE_DIR=/tmp/numba
USER 1000:1000
WORKDIR /data
CMD ["daskdenoise", "--help"]
