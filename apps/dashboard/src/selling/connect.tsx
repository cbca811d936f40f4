import { type ReactNode, useState } from "react";
import { useModels } from "../api/market.ts";
import { oneOf } from "../search.ts";
import { optionsOf, Segmented } from "../ui/choices.tsx";
import { Code } from "../ui/copy.tsx";
import { Ask } from "../ui/dialog.tsx";
import { Dropdown, Input, NumberInput } from "../ui/fields.tsx";
import { Notice } from "../ui/states.tsx";
import {
  buildCommand,
  dockerCommand,
  plainCommand,
  type Rig,
  RUNTIMES,
  setupCommand,
} from "./start-command.ts";

function Commands({ rig, hasJoined }: { rig: Rig; hasJoined: boolean }): ReactNode {
  const [way, setWay] = useState<"docker" | "node">("docker");
  return (
    <>
      <Segmented
        label="Run it with"
        options={{ docker: "Docker", node: "Node" }}
        value={way}
        onChange={setWay}
      />
      <p className="muted">
        {way === "docker" ? "Build the image" : "Install it"} once, in a checkout of Capstan.
      </p>
      <Code wrap label="build command" text={way === "docker" ? buildCommand(rig) : setupCommand(rig)} />
      <p className="muted">Start the agent. This holds its key, which is not shown again.</p>
      <Code wrap label="start command" text={way === "docker" ? dockerCommand(rig) : plainCommand(rig)} />
      <Notice>{hasJoined ? "Your agent is online." : "Waiting for the agent to connect…"}</Notice>
    </>
  );
}

/** `agents` are the ids of those online, so that a new one is noticed. */
export function ConnectButton({ agents }: { agents: string[] }): ReactNode {
  const [runtime, setRuntime] = useState<Rig["runtime"]>("ltx");
  const [model, setModel] = useState("lightricks/ltx-2.3-distilled");
  const [price, setPrice] = useState<number>();
  const models = useModels().data?.filter(({ owned_by }) => owned_by === "lightricks") ?? [];
  return (
    <Ask
      label="Connect a GPU"
      look="primary"
      title="Connect a GPU"
      lead="The agent pulls jobs over outbound HTTPS, and opens no port."
      wide
      submit="Create provider key"
      run={async (api, typed) => ({
        before: agents,
        ...(await api.keys.create({ role: "provider", name: typed.optional("name") })),
      })}
      reveal={({ key, before }) => (
        <Commands
          rig={{ origin: location.origin, key, runtime, model, price }}
          hasJoined={agents.some((id) => !before.includes(id))}
        />
      )}
    >
      <div className="fields two">
        <Input label="Name of the key" name="name" maxLength={200} placeholder="Garage rig" />
        <Dropdown
          label="What you have"
          options={RUNTIMES}
          value={runtime}
          onChange={({ target }) => setRuntime(oneOf(RUNTIMES, target.value) ?? runtime)}
        />
        {runtime === "ltx" && (
          <Dropdown
            label="Model"
            options={optionsOf([...models.map(({ id }) => id), model])}
            value={model}
            onChange={({ target }) => setModel(target.value)}
          />
        )}
        <NumberInput
          label="Your ask a unit, in dollars"
          min={0}
          placeholder="The list price"
          value={price}
          onChange={setPrice}
        />
      </div>
    </Ask>
  );
}
