import type { Generation, Media } from "@capstan/sdk";
import { Ban, CircleAlert, Download as DownloadIcon } from "lucide-react";
import { type ReactNode, useState } from "react";
import { duration, plural, words } from "../text/format.ts";
import { Act } from "../ui/act.tsx";
import { Meter } from "../ui/meter.tsx";
import { Empty, Notice, Prose } from "../ui/states.tsx";

export const promptOf = ({ input }: Generation): string | undefined =>
  "prompt" in input && typeof input.prompt === "string" ? input.prompt : undefined;

/** Every read signs a new link, and a new source would restart the video. So one is kept until it stops working. */
function Player({ media, label }: { media: Media; label: string }): ReactNode {
  const [{ url, thumbnail_url, width, height }, setSource] = useState(media);
  const shared = {
    src: url,
    onError: () => setSource(media),
    width: width ?? undefined,
    height: height ?? undefined,
  };
  if (media.type === "image") return <img {...shared} alt={label} />;
  return (
    <video
      {...shared}
      poster={thumbnail_url ?? undefined}
      aria-label={label}
      controls
      autoPlay
      muted
      loop
      playsInline
    />
  );
}

function Waiting({ generation: { id, queue, progress } }: { generation: Generation }): ReactNode {
  const fraction = progress?.fraction ?? 0;
  return (
    <div className="waiting" role="status">
      {queue ? (
        <>
          <p className="headline">
            {queue.position === 1 ? "Next in line" : `Number ${queue.position} in line`}
          </p>
          <p className="muted">
            {queue.reason ? (
              <Prose text={queue.reason} />
            ) : (
              `${plural(queue.providers_online, "provider")} online · ready in about ${duration(queue.eta_seconds)}`
            )}
          </p>
        </>
      ) : (
        <Meter
          label={words(progress?.stage ?? "starting")}
          share={fraction}
          figure={`${Math.round(fraction * 100)}%`}
        />
      )}
      <Act run={(api) => api.generations.cancel(id)}>Cancel</Act>
    </div>
  );
}

function Stage({ generation }: { generation: Generation }): ReactNode {
  const { status, output, error } = generation;
  if (status === "cancelled") return <Empty icon={Ban} title="Cancelled" />;
  if (error)
    return (
      <Empty icon={CircleAlert} title="This generation failed">
        <Prose text={error.message} />
      </Empty>
    );
  if (!output) return <Waiting generation={generation} />;
  if (generation.kind === "text")
    return <p className="reply">{output.text ?? "Download the reply to read it."}</p>;
  return output.media.map((media, index) => (
    // biome-ignore lint/suspicious/noArrayIndexKey: a job's outputs never move, and their links change.
    <Player key={index} media={media} label={promptOf(generation) ?? "Output"} />
  ));
}

/** A job's place in line, its progress or its result. */
export function Outcome({ generation }: { generation: Generation }): ReactNode {
  return (
    <>
      <div className="stage">
        <Stage generation={generation} />
      </div>
      {generation.warnings.map((warning) => (
        <Notice key={warning} tone="warn">
          <Prose text={warning} />
        </Notice>
      ))}
    </>
  );
}

export function Download({ generation: { output } }: { generation: Generation }): ReactNode {
  return output?.media.map(({ url }, index, all) => (
    <a key={url} href={url} download className="button">
      <DownloadIcon size={16} /> {all.length > 1 ? `Image ${index + 1}` : "Download"}
    </a>
  ));
}
