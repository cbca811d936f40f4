import { BOOKS_TABLES } from "../books/schema.ts";
import type { Migration } from "../platform/durable/database.ts";
import { DOCUMENTS_TABLE } from "../platform/durable/document.ts";
import { OUTBOX_TABLE } from "../platform/durable/outbox.ts";

export const RULEBOOK_MIGRATIONS: readonly Migration[] = [DOCUMENTS_TABLE, OUTBOX_TABLE, BOOKS_TABLES];
