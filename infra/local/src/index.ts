export { StartError } from "./errors.ts";
export { type LocalGateway, type LocalOptions, startLocalGateway } from "./gateway.ts";
export { type EmbeddedPostgres, startEmbeddedPostgres } from "./postgres.ts";
export { signInLink } from "./seed.ts";
