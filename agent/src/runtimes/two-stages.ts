import { TWO_STAGE_GRID_PIXELS } from "@capstan/catalog";
import type { RenderJob } from "../runtime.ts";

/** Whether a first stage can render at half this size. An older gateway plans guided models on a grid that cannot. */
export const fitsTwoStages = ({ render_width, render_height }: RenderJob["plan"]): boolean =>
  render_width % TWO_STAGE_GRID_PIXELS === 0 && render_height % TWO_STAGE_GRID_PIXELS === 0;
