import { CapstanError } from "@capstan/protocol";
import type { Scope } from "./scope.ts";

export interface Profile {
  id: string;
  name: string;
  /** Of the request that created it. */
  fingerprint: string;
  createdMs: number;
  queuedJobs: number;
}

export const findProfile = ({ db }: Scope): Profile | undefined =>
  db.first<Profile>(
    "SELECT id, name, fingerprint, created_ms AS createdMs, queued_jobs AS queuedJobs FROM organization",
  );

export function profileOf(scope: Scope): Profile {
  const profile = findProfile(scope);
  if (!profile) throw new CapstanError("not_found", `There is no organization ${scope.organizationId}.`);
  return profile;
}

export function insertProfile({ db, organizationId, nowMs }: Scope, name: string, fingerprint: string): void {
  const sql = "INSERT INTO organization (id, name, fingerprint, created_ms) VALUES (?, ?, ?, ?)";
  db.run(sql, organizationId, name, fingerprint, nowMs);
}

/** Kept as a running count, so that admitting a job does not read the backlog. */
export function countQueuedJobs({ db }: Scope, change: number): void {
  if (change !== 0) db.run("UPDATE organization SET queued_jobs = queued_jobs + ?", change);
}
