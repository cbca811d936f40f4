// Lets a member see and revoke the keys that their own OAuth consents made.
import { CapstanError, type ConnectedApp, type PageQuery } from "@capstan/protocol";
import { mapPage, type Page } from "../../platform/page.ts";
import type { Scope } from "../scope.ts";
import { authenticate } from "./authenticate.ts";
import { APP_KEY_HINT, findKey, type KeyHash, type KeyRecord, readAppKeyPage } from "./key-store.ts";
import { presentKey, revoke } from "./keys.ts";

function presentApp(scope: Scope, key: KeyRecord): ConnectedApp {
  const { id, name, status, limits, last_used_at, created_at } = presentKey(scope, key);
  return { id, object: "connected_app", name, status, limits, last_used_at, created_at };
}

export const connectedAppOperations = {
  listConnectedApps(scope: Scope, caller: KeyHash, query: PageQuery): Page<ConnectedApp> {
    const page = readAppKeyPage(scope, query, authenticate(scope, caller).key.id);
    return mapPage(page, (key) => presentApp(scope, key));
  },

  disconnectApp(scope: Scope, caller: KeyHash, id: string): void {
    const actor = authenticate(scope, caller).key.id;
    const key = findKey(scope, id);
    if (key?.hint !== APP_KEY_HINT || key.parentId !== actor)
      throw new CapstanError("not_found", "You have connected no such app to this organization.");
    if (!key.revoked) revoke(scope, actor, key);
  },
};
