FROM python:3.11.14-slim-bookworm

WORKDIR /app
COPY requirements.txt ./
RUN pip install --no-cache-dir --requirement requirements.txt
COPY app.py ./
COPY .streamlit/config.toml .streamlit/
COPY pages pages
COPY betacore betacore

USER 10001:10001
EXPOSE 8501
CMD ["python", "-m", "betacore", "--server.address", "0.0.0.0", "--server.headless", "true"]
