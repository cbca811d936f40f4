import type { BackupRows } from "@capstan/protocol";
import { listStoredObjects } from "../../jobs/job.ts";

/** Returns the keys of the media that an account's unfinished and kept jobs, among these rows, will need after a restore. */
export function listNeededMedia({ table, columns, rows }: BackupRows): string[] {
  if (table !== "jobs") return [];
  const [status, keep, job] = [columns.indexOf("status"), columns.indexOf("keep"), columns.indexOf("job")];
  return rows
    .filter((row) => row[status] === "queued" || row[status] === "running" || row[keep] === 1)
    .flatMap((row) => listStoredObjects(JSON.parse(String(row[job]))).map(({ key }) => key));
}
