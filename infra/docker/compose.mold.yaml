# The agent and a mold server, which only the agent can reach.
name: capstan-mold

services:
  agent:
    build:
      context: ../..
      dockerfile: infra/docker/Dockerfile
      target: slim
    init: true
    restart: unless-stopped
    # Long enough to finish the job under way.
    stop_grace_period: 15m
    environment:
      CAPSTAN_URL: ${CAPSTAN_URL:?Set it to the address of the gateway}
      CAPSTAN_PROVIDER_KEY: ${CAPSTAN_PROVIDER_KEY:?Set it to your provider key}
      CAPSTAN_PRICE: ${CAPSTAN_PRICE:-}
      CAPSTAN_MAX_LATENT_TOKENS: ${CAPSTAN_MAX_LATENT_TOKENS:-}
      CAPSTAN_MAX_PIXELS: ${CAPSTAN_MAX_PIXELS:-}
      CAPSTAN_MAX_FRAMES: ${CAPSTAN_MAX_FRAMES:-}
      HTTPS_PROXY: ${HTTPS_PROXY:-}
      HTTP_PROXY: ${HTTP_PROXY:-}
      NO_PROXY: ${NO_PROXY:-}
      CAPSTAN_RUNTIME: mold
      CAPSTAN_RUNTIME_URL: http://mold:7680
    # This also keeps mold up until the agent has finished its last job.
    depends_on: [mold]

  mold:
    # Each tag is built for one generation of GPU.
    image: ghcr.io/utensils/mold:${MOLD_TAG:-latest}
    restart: unless-stopped
    environment:
      MOLD_HOME: /weights
      MOLD_MODELS_DIR: /weights/models
      HF_HOME: /weights/huggingface
      HF_TOKEN: ${HF_TOKEN:-}
    volumes:
      - weights:/weights
    deploy:
      resources:
        reservations:
          devices:
            - driver: nvidia
              count: 1
              capabilities: [gpu]

volumes:
  weights:
