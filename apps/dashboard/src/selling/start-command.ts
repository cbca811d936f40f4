import { shellWord } from "../text/shell.ts";

export const RUNTIMES = {
  ltx: "A GPU with nothing on it yet",
  comfyui: "ComfyUI",
  mold: "mold",
  openai: "vLLM, SGLang, llama.cpp or Ollama",
  test: "No GPU: a test pattern",
};

export interface Rig {
  origin: string;
  key: string;
  runtime: keyof typeof RUNTIMES;
  /** For `ltx`. The other runtimes find their own. */
  model: string;
  price: number | undefined;
}

function variablesOf({ origin, key, runtime, model, price }: Rig): string[] {
  const variables = {
    URL: origin,
    PROVIDER_KEY: key,
    RUNTIME: runtime,
    ...(runtime === "ltx" && { MODEL: model }),
    ...(price !== undefined && { PRICE: String(price) }),
  };
  return Object.entries(variables).map(([name, value]) => `CAPSTAN_${name}=${shellWord(value)}`);
}

const continued = (lines: string[]): string => lines.join(" \\\n  ");

export const buildCommand = ({ runtime }: Rig): string =>
  `docker build -f infra/docker/Dockerfile ${runtime === "ltx" ? "--target cuda -t capstan-agent:cuda" : "--target slim -t capstan-agent"} .`;

export function dockerCommand(rig: Rig): string {
  const renders = rig.runtime === "ltx";
  const isLocal = /^(localhost|127\.|\[::1\])/.test(new URL(rig.origin).hostname);
  const reach = [
    renders && "--gpus all -v capstan-weights:/weights -e HF_TOKEN",
    (!renders || isLocal) && "--network host",
  ];
  return continued([
    "docker run -d --name capstan --init --restart unless-stopped --stop-timeout 900",
    reach.filter(Boolean).join(" "),
    ...variablesOf(rig).map((variable) => `-e ${variable}`),
    renders ? "capstan-agent:cuda" : "capstan-agent",
  ]);
}

export const setupCommand = ({ runtime }: Rig): string =>
  runtime === "ltx" ? "npm run setup && npm run setup:python" : "npm run setup";

/** Outside a checkout, a bare `npx` would hand the key to whatever the registry has under this name. */
export const plainCommand = (rig: Rig): string =>
  continued([...variablesOf(rig), "npx --no-install capstan agent"]);
