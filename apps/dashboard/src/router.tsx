import {
  createRootRoute,
  createRoute,
  createRouter,
  lazyRouteComponent as lazy,
} from "@tanstack/react-router";
import { CatalogPage } from "./catalog/catalog-page.tsx";
import { parseSearch, stringifySearch, textParams } from "./search.ts";
import { CrashPage, MissingPage } from "./shell/dead-ends.tsx";
import { Frame } from "./shell/frame.tsx";
import { Loading } from "./ui/states.tsx";

const root = createRootRoute({ component: Frame });
const consoleRoute = createRoute({
  getParentRoute: () => root,
  id: "console",
  component: lazy(() => import("./shell/console.tsx"), "Console"),
});
const operatorRoute = createRoute({
  getParentRoute: () => consoleRoute,
  path: "/operator",
  component: lazy(() => import("./operator/gate.tsx"), "OperatorGate"),
});

const open = { getParentRoute: () => root };
const signedIn = { getParentRoute: () => consoleRoute };
const operator = { getParentRoute: () => operatorRoute };

// Every page but the catalog loads on demand.
const openPages = [
  createRoute({
    ...open,
    path: "/",
    validateSearch: textParams("q", "kind", "mode", "online"),
    component: CatalogPage,
  }),
  createRoute({
    ...open,
    path: "/models/$",
    validateSearch: textParams("tab", "job", "from", "extend"),
    component: lazy(() => import("./catalog/model-page.tsx"), "ModelPage"),
  }),
  createRoute({
    ...open,
    path: "/providers",
    component: lazy(() => import("./catalog/providers-page.tsx"), "ProvidersPage"),
  }),
  createRoute({
    ...open,
    path: "/sign-in",
    validateSearch: textParams("next", "error"),
    component: lazy(() => import("./accounts/sign-in-page.tsx"), "SignInPage"),
  }),
  createRoute({
    ...open,
    path: "/sign-up",
    validateSearch: textParams("next"),
    component: lazy(() => import("./accounts/sign-up-page.tsx"), "SignUpPage"),
  }),
  createRoute({
    ...open,
    path: "/reset",
    validateSearch: textParams("token"),
    component: lazy(() => import("./accounts/reset-page.tsx"), "ResetPage"),
  }),
  createRoute({
    ...open,
    path: "/join",
    validateSearch: textParams("token"),
    component: lazy(() => import("./accounts/join-page.tsx"), "JoinPage"),
  }),
  createRoute({
    ...open,
    path: "/device",
    validateSearch: textParams("code"),
    component: lazy(() => import("./accounts/device-page.tsx"), "DevicePage"),
  }),
] as const;

const consolePages = [
  createRoute({
    ...signedIn,
    path: "/generations",
    validateSearch: textParams("kind", "status", "model", "customer"),
    component: lazy(() => import("./generations/gallery-page.tsx"), "GalleryPage"),
  }),
  createRoute({
    ...signedIn,
    path: "/generations/$id",
    component: lazy(() => import("./generations/generation-page.tsx"), "GenerationPage"),
  }),
  createRoute({
    ...signedIn,
    path: "/usage",
    validateSearch: textParams("by", "days", "customer"),
    component: lazy(() => import("./money/usage-page.tsx"), "UsagePage"),
  }),
  createRoute({
    ...signedIn,
    path: "/billing",
    component: lazy(() => import("./money/billing-page.tsx"), "BillingPage"),
  }),
  createRoute({
    ...signedIn,
    path: "/keys",
    component: lazy(() => import("./access/keys-page.tsx"), "KeysPage"),
  }),
  createRoute({
    ...signedIn,
    path: "/keys/$id",
    component: lazy(() => import("./access/key-page.tsx"), "KeyPage"),
  }),
  createRoute({
    ...signedIn,
    path: "/customers",
    validateSearch: textParams("q"),
    component: lazy(() => import("./access/customers-page.tsx"), "CustomersPage"),
  }),
  createRoute({
    ...signedIn,
    path: "/customers/$id",
    component: lazy(() => import("./access/customer-page.tsx"), "CustomerPage"),
  }),
  createRoute({
    ...signedIn,
    path: "/policy",
    component: lazy(() => import("./access/policy-page.tsx"), "PolicyPage"),
  }),
  createRoute({
    ...signedIn,
    path: "/webhooks",
    validateSearch: textParams("webhook", "status", "delivery"),
    component: lazy(() => import("./webhooks/webhooks-page.tsx"), "WebhooksPage"),
  }),
  createRoute({
    ...signedIn,
    path: "/members",
    component: lazy(() => import("./team/members-page.tsx"), "MembersPage"),
  }),
  createRoute({
    ...signedIn,
    path: "/audit",
    component: lazy(() => import("./team/audit-page.tsx"), "AuditPage"),
  }),
  createRoute({
    ...signedIn,
    path: "/settings",
    component: lazy(() => import("./team/settings-page.tsx"), "SettingsPage"),
  }),
  createRoute({
    ...signedIn,
    path: "/sell",
    component: lazy(() => import("./selling/agents-page.tsx"), "AgentsPage"),
  }),
  createRoute({
    ...signedIn,
    path: "/earnings",
    component: lazy(() => import("./selling/earnings-page.tsx"), "EarningsPage"),
  }),
] as const;

const operatorPages = [
  createRoute({
    ...operator,
    path: "/",
    component: lazy(() => import("./operator/overview-page.tsx"), "OverviewPage"),
  }),
  createRoute({
    ...operator,
    path: "/providers",
    component: lazy(() => import("./operator/standing-page.tsx"), "StandingPage"),
  }),
  createRoute({
    ...operator,
    path: "/reports",
    validateSearch: textParams("status"),
    component: lazy(() => import("./operator/reports-page.tsx"), "ReportsPage"),
  }),
  createRoute({
    ...operator,
    path: "/organizations",
    validateSearch: textParams("id"),
    component: lazy(() => import("./operator/organizations-page.tsx"), "OrganizationsPage"),
  }),
  createRoute({
    ...operator,
    path: "/books",
    component: lazy(() => import("./operator/books-page.tsx"), "BooksPage"),
  }),
] as const;

const operatorTree = operatorRoute.addChildren(operatorPages);
const consoleTree = consoleRoute.addChildren([...consolePages, operatorTree]);
const routeTree = root.addChildren([...openPages, consoleTree]);

export const router = createRouter({
  routeTree,
  parseSearch,
  stringifySearch,
  defaultPreload: "intent",
  defaultPendingComponent: Loading,
  defaultErrorComponent: CrashPage,
  defaultNotFoundComponent: MissingPage,
  notFoundMode: "root",
  scrollRestoration: true,
});

declare module "@tanstack/react-router" {
  interface Register {
    router: typeof router;
  }
}
