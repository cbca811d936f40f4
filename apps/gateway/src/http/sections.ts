import type { Route } from "./route.ts";
import { accountRoutes } from "./routes/account.ts";
import { catalogRoutes } from "./routes/catalog.ts";
import { fileRoutes } from "./routes/files.ts";
import { generationRoutes } from "./routes/generations.ts";
import { mediaRoutes } from "./routes/media.ts";
import { operatorRoutes } from "./routes/operator.ts";
import { outputRoutes } from "./routes/outputs.ts";
import { queueRoutes } from "./routes/queue.ts";

export interface Section {
  name: string;
  description: string;
  routes: Route[];
}

export const SECTIONS: Section[] = [
  {
    name: "Generations",
    description: "Submit jobs, follow them and fetch their results.",
    routes: generationRoutes,
  },
  { name: "Files", description: "Media going in and coming out.", routes: [...fileRoutes, ...mediaRoutes] },
  {
    name: "Catalog",
    description: "Models, providers and their live offers. Open to anyone.",
    routes: catalogRoutes,
  },
  { name: "Account", description: "Balance, earnings, usage and the ledger.", routes: accountRoutes },
  {
    name: "Provider protocol",
    description: "How an agent takes and delivers jobs.",
    routes: [...queueRoutes, ...outputRoutes],
  },
  { name: "Operator", description: "Running the marketplace.", routes: operatorRoutes },
];

export const ROUTES: Route[] = SECTIONS.flatMap((section) => section.routes);
