import type { RenderPlan } from "@capstan/protocol";

export type Framing = Pick<RenderPlan, "width" | "height" | "render_width" | "render_height">;

export type Margins = Record<"left" | "right" | "top" | "bottom", number>;

/** What finishing crops off a render. Like ffmpeg's crop of 4:2:0 video, it starts on an even pixel. */
export function marginsOf({ width, height, render_width, render_height }: Framing): Margins {
  const [left, top] = [
    2 * Math.floor((render_width - width) / 4),
    2 * Math.floor((render_height - height) / 4),
  ];
  return { left, right: render_width - width - left, top, bottom: render_height - height - top };
}
