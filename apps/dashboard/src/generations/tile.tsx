import { hasEnded } from "@capstan/protocol";
import type { Generation } from "@capstan/sdk";
import { Link } from "@tanstack/react-router";
import { memo, type ReactNode } from "react";
import { LIVE_MS } from "../api/cache.ts";
import { useRead } from "../api/queries.ts";
import { KIND_ICONS } from "../catalog/cover.tsx";
import { duration, momentOf, words } from "../text/format.ts";
import { Status } from "../ui/badge.tsx";
import { promptOf } from "./outcome.tsx";

function Face({ generation }: { generation: Generation }): ReactNode {
  const { id, kind, mode, model, status, output, created_at } = generation;
  const media = output?.media[0];
  const picture = media?.thumbnail_url ?? (kind === "image" ? media?.url : undefined);
  const Icon = KIND_ICONS[kind];
  return (
    <Link to="/generations/$id" params={{ id }} className="tile" preload={false}>
      <span className="thumb">
        {picture ? (
          <img src={picture} alt="" decoding="async" />
        ) : output?.text ? (
          <span className="excerpt">{output.text}</span>
        ) : (
          <Icon size={24} />
        )}
        {status !== "completed" && <Status of={status} />}
        {media?.duration_seconds && <span className="length">{duration(media.duration_seconds)}</span>}
      </span>
      <span className="strong clipped">{promptOf(generation) ?? words(mode)}</span>
      <span className="hint spread">
        <span className="clipped">{model}</span>
        <span className="whole">{momentOf(created_at)}</span>
      </span>
    </Link>
  );
}

/** Polled, because a screenful of event streams would use up the browser's connections. */
function LiveFace({ generation }: { generation: Generation }): ReactNode {
  const { data } = useRead(["tile", generation.id], (api) => api.generations.get(generation.id), {
    initialData: generation,
    refetchInterval: ({ state }) => !state.error && !hasEnded(state.data?.status ?? "queued") && LIVE_MS,
  });
  return <Face generation={data ?? generation} />;
}

export const Tile = memo(
  ({ generation }: { generation: Generation }): ReactNode =>
    hasEnded(generation.status) ? <Face generation={generation} /> : <LiveFace generation={generation} />,
);
