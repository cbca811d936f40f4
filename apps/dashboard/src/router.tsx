import {
  createRootRoute,
  createRoute,
  createRouter,
  lazyRouteComponent as lazy,
} from "@tanstack/react-router";
import { CatalogPage } from "./catalog/catalog-page.tsx";
import { parseSearch, stringifySearch, textParams } from "./format/search-params.ts";
import { ErrorPage, NotFoundPage } from "./layout/error-pages.tsx";
import { RootLayout } from "./layout/root-layout.tsx";
import { Loading } from "./ui/states.tsx";

const root = createRootRoute({ component: RootLayout });
const consoleRoute = createRoute({
  getParentRoute: () => root,
  id: "console",
  component: lazy(() => import("./layout/console-layout.tsx"), "ConsoleLayout"),
});
const operatorRoute = createRoute({
  getParentRoute: () => consoleRoute,
  path: "/operator",
  component: lazy(() => import("./operator/require-operator.tsx"), "RequireOperator"),
});

const inRoot = { getParentRoute: () => root };
const inConsole = { getParentRoute: () => consoleRoute };
const inOperatorConsole = { getParentRoute: () => operatorRoute };

// Every page but the catalog loads on demand.
const publicPages = [
  createRoute({
    ...inRoot,
    path: "/",
    validateSearch: textParams("q", "kind", "mode", "online"),
    component: CatalogPage,
  }),
  createRoute({
    ...inRoot,
    path: "/models/$",
    validateSearch: textParams("tab", "job", "from", "extend"),
    component: lazy(() => import("./catalog/model-page.tsx"), "ModelPage"),
  }),
  createRoute({
    ...inRoot,
    path: "/providers",
    component: lazy(() => import("./catalog/providers-page.tsx"), "ProvidersPage"),
  }),
  createRoute({
    ...inRoot,
    path: "/sign-in",
    validateSearch: textParams("next", "error"),
    component: lazy(() => import("./auth/sign-in-page.tsx"), "SignInPage"),
  }),
  createRoute({
    ...inRoot,
    path: "/sign-up",
    validateSearch: textParams("next", "invitation"),
    component: lazy(() => import("./auth/sign-up-page.tsx"), "SignUpPage"),
  }),
  createRoute({
    ...inRoot,
    path: "/reset",
    validateSearch: textParams("token"),
    component: lazy(() => import("./auth/reset-page.tsx"), "ResetPage"),
  }),
  createRoute({
    ...inRoot,
    path: "/join",
    validateSearch: textParams("token"),
    component: lazy(() => import("./auth/join-page.tsx"), "JoinPage"),
  }),
  createRoute({
    ...inRoot,
    path: "/device",
    validateSearch: textParams("code"),
    component: lazy(() => import("./auth/device-page.tsx"), "DevicePage"),
  }),
  createRoute({
    ...inRoot,
    path: "/connect",
    validateSearch: textParams("request"),
    component: lazy(() => import("./auth/connect-page.tsx"), "ConnectPage"),
  }),
] as const;

const consolePages = [
  createRoute({
    ...inConsole,
    path: "/generations",
    validateSearch: textParams("kind", "status", "model", "customer", "keep"),
    component: lazy(() => import("./generations/gallery-page.tsx"), "GalleryPage"),
  }),
  createRoute({
    ...inConsole,
    path: "/generations/$id",
    component: lazy(() => import("./generations/generation-page.tsx"), "GenerationPage"),
  }),
  createRoute({
    ...inConsole,
    path: "/usage",
    validateSearch: textParams("by", "days", "customer"),
    component: lazy(() => import("./money/usage-page.tsx"), "UsagePage"),
  }),
  createRoute({
    ...inConsole,
    path: "/billing",
    component: lazy(() => import("./money/billing-page.tsx"), "BillingPage"),
  }),
  createRoute({
    ...inConsole,
    path: "/statements",
    validateSearch: textParams("month", "type"),
    component: lazy(() => import("./money/statements-page.tsx"), "StatementsPage"),
  }),
  createRoute({
    ...inConsole,
    path: "/keys",
    component: lazy(() => import("./access/keys-page.tsx"), "KeysPage"),
  }),
  createRoute({
    ...inConsole,
    path: "/keys/$id",
    component: lazy(() => import("./access/key-page.tsx"), "KeyPage"),
  }),
  createRoute({
    ...inConsole,
    path: "/customers",
    validateSearch: textParams("q"),
    component: lazy(() => import("./access/customers-page.tsx"), "CustomersPage"),
  }),
  createRoute({
    ...inConsole,
    path: "/customers/$id",
    component: lazy(() => import("./access/customer-page.tsx"), "CustomerPage"),
  }),
  createRoute({
    ...inConsole,
    path: "/policy",
    component: lazy(() => import("./access/policy-page.tsx"), "PolicyPage"),
  }),
  createRoute({
    ...inConsole,
    path: "/webhooks",
    validateSearch: textParams("webhook", "status", "delivery"),
    component: lazy(() => import("./webhooks/webhooks-page.tsx"), "WebhooksPage"),
  }),
  createRoute({
    ...inConsole,
    path: "/members",
    component: lazy(() => import("./team/members-page.tsx"), "MembersPage"),
  }),
  createRoute({
    ...inConsole,
    path: "/audit",
    component: lazy(() => import("./team/audit-page.tsx"), "AuditPage"),
  }),
  createRoute({
    ...inConsole,
    path: "/settings",
    component: lazy(() => import("./team/settings-page.tsx"), "SettingsPage"),
  }),
  createRoute({
    ...inConsole,
    path: "/sell",
    component: lazy(() => import("./selling/agents-page.tsx"), "AgentsPage"),
  }),
  createRoute({
    ...inConsole,
    path: "/inspections",
    validateSearch: textParams("view"),
    component: lazy(() => import("./inspections/provider-page.tsx"), "ProviderInspectionsPage"),
  }),
  createRoute({
    ...inConsole,
    path: "/earnings",
    component: lazy(() => import("./selling/earnings-page.tsx"), "EarningsPage"),
  }),
] as const;

const operatorPages = [
  createRoute({
    ...inOperatorConsole,
    path: "/",
    component: lazy(() => import("./operator/overview-page.tsx"), "OverviewPage"),
  }),
  createRoute({
    ...inOperatorConsole,
    path: "/providers",
    component: lazy(() => import("./operator/standing-page.tsx"), "StandingPage"),
  }),
  createRoute({
    ...inOperatorConsole,
    path: "/inspections",
    validateSearch: textParams("view"),
    component: lazy(() => import("./inspections/operator-page.tsx"), "OperatorInspectionsPage"),
  }),
  createRoute({
    ...inOperatorConsole,
    path: "/reports",
    validateSearch: textParams("status"),
    component: lazy(() => import("./operator/reports-page.tsx"), "ReportsPage"),
  }),
  createRoute({
    ...inOperatorConsole,
    path: "/disputes",
    validateSearch: textParams("view", "buyer", "since"),
    component: lazy(() => import("./disputes/operator-page.tsx"), "DisputesPage"),
  }),
  createRoute({
    ...inOperatorConsole,
    path: "/organizations",
    validateSearch: textParams("id"),
    component: lazy(() => import("./operator/organizations-page.tsx"), "OrganizationsPage"),
  }),
  createRoute({
    ...inOperatorConsole,
    path: "/users",
    validateSearch: textParams("q"),
    component: lazy(() => import("./operator/users-page.tsx"), "UsersPage"),
  }),
  createRoute({
    ...inOperatorConsole,
    path: "/books",
    component: lazy(() => import("./operator/reconciliation-page.tsx"), "ReconciliationPage"),
  }),
  createRoute({
    ...inOperatorConsole,
    path: "/queues",
    component: lazy(() => import("./operator/queues-page.tsx"), "QueuesPage"),
  }),
  createRoute({
    ...inOperatorConsole,
    path: "/health",
    component: lazy(() => import("./operator/health-page.tsx"), "HealthPage"),
  }),
] as const;

const operatorTree = operatorRoute.addChildren(operatorPages);
const consoleTree = consoleRoute.addChildren([...consolePages, operatorTree]);
const routeTree = root.addChildren([...publicPages, consoleTree]);

export const router = createRouter({
  routeTree,
  parseSearch,
  stringifySearch,
  defaultPreload: "intent",
  defaultPendingComponent: Loading,
  defaultErrorComponent: ErrorPage,
  defaultNotFoundComponent: NotFoundPage,
  notFoundMode: "root",
  scrollRestoration: true,
});

declare module "@tanstack/react-router" {
  interface Register {
    router: typeof router;
  }
}
