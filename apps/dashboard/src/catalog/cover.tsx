import type { Model } from "@capstan/sdk";
import { Clapperboard, Image, MessageSquareText } from "lucide-react";
import type { ReactNode } from "react";

export const KIND_ICONS = { video: Clapperboard, image: Image, text: MessageSquareText };

/** A mark that is the same for a model wherever it appears. */
export function Cover({ model: { id, kind } }: { model: Pick<Model, "id" | "kind"> }): ReactNode {
  const Icon = KIND_ICONS[kind];
  const hue = [...id].reduce((sum, character) => (sum * 31 + character.charCodeAt(0)) % 359, 7);
  return (
    <span
      className="cover"
      style={{ background: `linear-gradient(135deg, oklch(66% 0.14 ${hue}), oklch(48% 0.16 ${hue + 45}))` }}
    >
      <Icon size={20} />
    </span>
  );
}
