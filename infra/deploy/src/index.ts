export { type Outcome, planDeployment } from "./plan.ts";
export { DeploymentRecord } from "./record.ts";
