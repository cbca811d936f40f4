import { hasEnded } from "@capstan/protocol";
import type { Generation } from "@capstan/sdk";
import { Link } from "@tanstack/react-router";
import { Bookmark } from "lucide-react";
import { memo, type ReactNode } from "react";
import { LIVE_REFRESH_MS } from "../api/cache.ts";
import { useApiQuery } from "../api/queries.ts";
import { formatDateTime, formatDuration, toLabel } from "../format/values.ts";
import { KINDS } from "../kinds/index.ts";
import { StatusBadge } from "../ui/badge.tsx";

function StaticTile({ generation }: { generation: Generation }): ReactNode {
  const { id, kind, mode, model, status, created_at } = generation;
  const { icon: Icon, previewTile, readPrompt } = KINDS[kind];
  const { pictureUrl, excerpt, durationSeconds } = previewTile(generation);
  return (
    <Link to="/generations/$id" params={{ id }} className="tile" preload={false}>
      <span className="thumb">
        {pictureUrl ? (
          <img src={pictureUrl} alt="" decoding="async" />
        ) : excerpt ? (
          <span className="excerpt">{excerpt}</span>
        ) : (
          <Icon size={24} />
        )}
        {status !== "completed" && <StatusBadge status={status} />}
        {generation.keep && (
          <span className="kept">
            <Bookmark size={12} aria-hidden /> Kept
          </span>
        )}
        {durationSeconds && <span className="duration">{formatDuration(durationSeconds)}</span>}
      </span>
      <span className="strong truncate">{readPrompt(generation) ?? toLabel(mode)}</span>
      <span className="hint space-between">
        <span className="truncate">{model}</span>
        <span className="nowrap">{formatDateTime(created_at)}</span>
      </span>
    </Link>
  );
}

/**
 * An unfinished job's tile polls, because an event stream for each tile would use up the browser's
 * connections.
 */
function PolledTile({ generation }: { generation: Generation }): ReactNode {
  const { data } = useApiQuery(["tile", generation.id], (api) => api.generations.get(generation.id), {
    initialData: generation,
    refetchInterval: ({ state }) =>
      !state.error && !hasEnded(state.data?.status ?? "queued") && LIVE_REFRESH_MS,
  });
  return <StaticTile generation={data ?? generation} />;
}

export const Tile = memo(
  ({ generation }: { generation: Generation }): ReactNode =>
    hasEnded(generation.status) ? (
      <StaticTile generation={generation} />
    ) : (
      <PolledTile generation={generation} />
    ),
);
