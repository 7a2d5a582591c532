# From the repository's root: docker build -f deploy/Dockerfile -t qnsweep .
FROM python:3.11-slim
COPY pyproject.toml README.md locks/main.txt /src/
COPY solvers /src/solvers
COPY sweep /src/sweep
RUN pip install --no-cache-dir --constraint /src/main.txt "/src[s3]" \
    && rm -r /src \
    && useradd --uid 1000 --create-home qnsweep \
    && install -d -o qnsweep /data
USER 1000
# Kernels are compiled for the processor at hand, so each container keeps its own.
ENV NUMBA_CACHE_DIR=/tmp/kernels
WORKDIR /data
CMD ["qnsweep", "--help"]
