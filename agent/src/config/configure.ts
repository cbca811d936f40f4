import { type Config, readConfig } from "./file.ts";
import { type Setting, type SettingsContext, setAside, slotFromSettings } from "./settings.ts";

/** What to run: the runtimes of the file at `path`, or else the one that `settings` describe. */
export async function configure(
  path: string | undefined,
  settings: Setting[],
  context: SettingsContext,
): Promise<Config> {
  if (path === undefined) return { slots: [await slotFromSettings(settings, context)] };
  setAside(settings, `with a configuration file. Set it in a [[runtime]] table of ${path}`, context.say);
  return readConfig(path, context.log);
}
