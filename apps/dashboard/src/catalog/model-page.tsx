import { Tabs } from "@base-ui/react/tabs";
import type { Model } from "@capstan/sdk";
import { Link, useNavigate, useParams, useSearch } from "@tanstack/react-router";
import type { ReactNode } from "react";
import { useModel } from "../api/market.ts";
import { useSession, useTenant } from "../api/session.ts";
import { Chat } from "../playground/chat.tsx";
import { useDraft } from "../playground/draft.ts";
import { Playground } from "../playground/playground.tsx";
import { SnippetCard } from "../playground/snippet-card.tsx";
import { oneOf } from "../search.ts";
import { count, duration, percent, words } from "../text/format.ts";
import { Badge } from "../ui/badge.tsx";
import { Page, Stats } from "../ui/page.tsx";
import { Loaded, Loading } from "../ui/states.tsx";
import { currentWait, goingPrice, isOnline, perUnit } from "./figures.ts";
import { Offers } from "./offers.tsx";
import { Licence, Parameters } from "./parameters.tsx";

const TABS = { playground: "Playground", api: "API", about: "About" };

function Workbench({ model }: { model: Model }): ReactNode {
  const tab = oneOf(TABS, useSearch({ from: "/models/$" }).tab) ?? "playground";
  const navigate = useNavigate({ from: "/models/$" });
  const draft = useDraft(model);
  const { organization } = useTenant();
  return (
    <Tabs.Root
      className="stack"
      value={tab}
      onValueChange={(chosen) =>
        navigate({ search: (now) => ({ ...now, tab: chosen }), replace: true, resetScroll: false })
      }
    >
      <Tabs.List className="tabs">
        {Object.entries(TABS).map(([value, name]) => (
          <Tabs.Tab key={value} value={value}>
            {name}
          </Tabs.Tab>
        ))}
      </Tabs.List>
      <Tabs.Panel value="playground" className="stack" keepMounted>
        {model.kind === "text" ? (
          <Chat key={organization?.id} model={model} draft={draft} />
        ) : (
          <Playground model={model} draft={draft} />
        )}
        <Offers model={model} />
      </Tabs.Panel>
      <Tabs.Panel value="api" className="stack">
        <SnippetCard model={model} input={draft.input} />
        <Parameters model={model} />
      </Tabs.Panel>
      <Tabs.Panel value="about" className="stack">
        <Stats
          stats={[
            ["Success rate", percent(model.figures.success_rate)],
            ["Median wait", duration(model.figures.median_wait_seconds)],
            ["Median render", duration(model.figures.median_render_seconds)],
            ["Jobs measured", count(model.figures.attempts)],
          ]}
        />
        <Licence model={model} />
      </Tabs.Panel>
    </Tabs.Root>
  );
}

export function ModelPage(): ReactNode {
  const { _splat: id = "" } = useParams({ from: "/models/$" });
  const query = useModel(id);
  const model = query.data;
  const { isPending } = useSession();
  const lead = model && (
    <>
      <p>{model.description}</p>
      <p className="chips">
        <code>{model.id}</code>
        {model.modes.map((mode) => (
          <Badge key={mode}>{words(mode)}</Badge>
        ))}
      </p>
    </>
  );
  const figures = model && (
    <Stats
      stats={[
        [words(perUnit(model)), goingPrice(model)],
        [
          "GPUs online",
          <span key="gpus" className={isOnline(model) ? "live" : undefined}>
            {count(model.queue.gpus_online)}
          </span>,
        ],
        ["Wait", currentWait(model)],
      ]}
    />
  );
  return (
    <Page title={model?.name ?? id} back={<Link to="/">Models</Link>} lead={lead} actions={figures}>
      <Loaded query={query}>
        {(loaded) => (isPending ? <Loading /> : <Workbench key={loaded.id} model={loaded} />)}
      </Loaded>
    </Page>
  );
}
