# The settings go in .env beside this file: see docs/deployment.md.
services:
  betacore:
    build: .
    restart: unless-stopped
    init: true
    ports:
      - "127.0.0.1:8501:8501" # for a TLS proxy on this host
    env_file: .env
    environment:
      BETACORE_LOG_FILE: /app/log/audit.log
    volumes:
      - log:/app/log # so that the audit log outlives the container
    logging:
      driver: json-file
      options: {max-size: 10m, max-file: "3"}
    read_only: true
    tmpfs:
      - /tmp:size=64m,mode=1777
      - /dev/shm:size=16m,mode=1777 # for the semaphores of the worker processes
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    cpus: 2
    mem_limit: 6g
    memswap_limit: 6g # equal to mem_limit, so that patient data are never swapped to disk
    pids_limit: 1024
    ulimits:
      core: 0
volumes:
  log: {}
