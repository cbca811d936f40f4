import { LIMITS, type StoredFile } from "@capstan/protocol";
import type { Capstan } from "@capstan/sdk";
import { useMutation } from "@tanstack/react-query";
import { Paperclip, Upload, X } from "lucide-react";
import { type DragEvent, type ReactNode, useEffect, useEffectEvent, useState } from "react";
import { useRead } from "../api/queries.ts";
import { useTenant } from "../api/session.ts";
import { bytes } from "../text/format.ts";
import { Field, type Labelled } from "../ui/fields.tsx";
import { Problem } from "../ui/states.tsx";

const NOUNS = { image: "an image", video: "a video", audio: "a sound" };

const ANIMATIONS = ["image/gif", "image/png", "image/webp", "image/avif"];
/** Most browsers cannot show a HEIC or a TIFF. */
const SHOWN = [...ANIMATIONS, "image/jpeg"];
const VIDEOS = "video/*,.mkv,.avi,.ts,.mts,.m2ts";

/** Extensions are listed where a system may not know their type, and would grey the file out. */
const ACCEPTED = {
  image: "image/*,.heic,.heif,.hif,.avif,.tif,.tiff",
  video: `${VIDEOS},${ANIMATIONS},.apng`,
  audio: `audio/*,.aac,.aif,.aiff,.aifc,.caf,.opus,${VIDEOS}`,
};

/** A video's sound does for a sound, and an animation for a video. The quote says if the file has none. */
const mayServeAs = (wanted: StoredFile["type"], { type, content_type }: StoredFile): boolean =>
  type === wanted ||
  (wanted === "audio" && type === "video") ||
  (wanted === "video" && ANIMATIONS.includes(content_type));

interface Preview {
  name: string;
  picture: string | null | undefined;
}

async function previewOf(api: Capstan, reference: string): Promise<Preview> {
  if (reference.startsWith("file_")) {
    const { filename, content_type, url } = await api.files.get(reference);
    return { name: filename ?? reference, picture: SHOWN.includes(content_type) ? url : null };
  }
  if (!reference.startsWith("gen_")) return { name: reference, picture: null };
  return { name: reference, picture: (await api.generations.get(reference)).output?.media[0]?.thumbnail_url };
}

function Chosen({ reference }: { reference: string }): ReactNode {
  const enabled = useTenant().organization !== undefined;
  const { data } = useRead(["preview", reference], (api) => previewOf(api, reference), {
    enabled,
    staleTime: Infinity,
  });
  return (
    <>
      {data?.picture ? <img src={data.picture} alt="" /> : <Paperclip size={16} />}
      <span className="clipped">{data?.name ?? reference}</span>
    </>
  );
}

interface MediaFieldProps extends Labelled {
  type: keyof typeof NOUNS;
  value: string;
  onChange: (reference: string | undefined) => void;
}

/** Uploads what is dropped on it or chosen. Its value is the file's id. */
export function MediaField({ type, value, onChange, ...labelled }: MediaFieldProps): ReactNode {
  const { api, organization } = useTenant();
  const [isOver, setOver] = useState(false);
  const upload = useMutation({
    async mutationFn(file: File) {
      if (!organization) throw new Error("Sign in to add a file.");
      if (file.size > LIMITS.uploadBytes)
        throw new Error(`${file.name} is ${bytes(file.size)}, and the most is ${bytes(LIMITS.uploadBytes)}.`);
      const stored = await api.files.upload(file, { filename: file.name });
      if (!mayServeAs(type, stored))
        throw new Error(`${file.name} is ${NOUNS[stored.type]}, and this takes ${NOUNS[type]}.`);
      return stored.id;
    },
  });
  // With the form as it is when the upload ends, so that what was typed meanwhile is kept.
  const adopt = useEffectEvent(onChange);
  useEffect(() => void (upload.data && adopt(upload.data)), [upload.data]);

  function drag(event: DragEvent): void {
    event.preventDefault();
    setOver(event.type === "dragover");
    const [file] = event.type === "drop" ? event.dataTransfer.files : [];
    if (file) upload.mutate(file);
  }
  return (
    <Field {...labelled}>
      {(wiring) => (
        <>
          <div
            className="drop"
            data-over={isOver || undefined}
            data-filled={value !== "" || undefined}
            aria-busy={upload.isPending}
          >
            <input
              {...wiring}
              type="file"
              accept={ACCEPTED[type]}
              onDragOver={drag}
              onDragLeave={drag}
              onDrop={drag}
              onChange={({ target }) => {
                if (target.files?.[0]) upload.mutate(target.files[0]);
                target.value = "";
              }}
            />
            {value && !upload.isPending ? (
              <>
                <Chosen reference={value} />
                <button
                  type="button"
                  className="button icon quiet"
                  aria-label={`Remove ${labelled.label}`}
                  onClick={() => onChange(undefined)}
                >
                  <X size={14} />
                </button>
              </>
            ) : (
              <>
                <Upload size={16} /> {upload.isPending ? "Uploading…" : `Drop ${NOUNS[type]} here, or browse`}
              </>
            )}
          </div>
          <Problem error={upload.error} />
        </>
      )}
    </Field>
  );
}
