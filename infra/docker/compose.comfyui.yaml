# The agent in front of a ComfyUI that runs on this machine.
name: capstan-comfyui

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
      CAPSTAN_RUNTIME: comfyui
      CAPSTAN_RUNTIME_URL: ${CAPSTAN_RUNTIME_URL:-http://127.0.0.1:8188}
      CAPSTAN_MODEL: ${CAPSTAN_MODEL:-}
    # ComfyUI has no authentication. Sharing the host's network lets it go on listening on loopback only.
    network_mode: host
