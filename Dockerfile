FROM python:3.11.14-slim-bookworm

# Only /tmp and /dev/shm need be writable, for matplotlib's font cache and the workers' semaphores.
ENV HOME=/tmp MPLCONFIGDIR=/tmp/matplotlib PYTHONDONTWRITEBYTECODE=1 PYTHONUNBUFFERED=1 MALLOC_ARENA_MAX=2
ENV STREAMLIT_SERVER_ADDRESS=0.0.0.0 STREAMLIT_SERVER_PORT=8501 STREAMLIT_SERVER_HEADLESS=true
ENV BETACORE_NOTICE_FILE=/tmp/notice

WORKDIR /app
COPY requirements.txt ./
RUN python -m pip install --no-cache-dir --requirement requirements.txt
COPY app.py ./
COPY .streamlit/config.toml .streamlit/
COPY pages pages
COPY betacore betacore
# COPY keeps the checkout's modes, which a strict umask leaves unreadable to the image's user.
RUN python -m compileall -q betacore && chmod -R a+rX . && install -d -o 10001 -g 10001 -m 700 log

USER 10001:10001
EXPOSE 8501
HEALTHCHECK --interval=30s --timeout=10s --start-period=30s \
    CMD ["python", "-c", "import os, urllib.request as r; r.build_opener(r.ProxyHandler({})).open('http://127.0.0.1:%s/_stcore/health' % os.environ['STREAMLIT_SERVER_PORT'])"]
CMD ["python", "-m", "betacore"]
