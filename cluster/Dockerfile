# From the top of the repository: docker build -f cluster/Dockerfile -t eegstore .
FROM python:3.11-slim
COPY pyproject.toml constraints.txt README.md LICENSE /source/
COPY eegstore /source/eegstore
RUN pip install --no-cache-dir --constraint /source/constraints.txt '/source[s3,mne]' \
    && eegstore compile --portable \
    && rm -r /source \
    && useradd --create-home --uid 1000 eegstore
USER 1000
WORKDIR /home/eegstore
# What was not compiled above is compiled for the node's own processor, and kept here.
ENV NUMBA_CACHE_DIR=/home/eegstore/numba OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
CMD ["eegstore", "--help"]
