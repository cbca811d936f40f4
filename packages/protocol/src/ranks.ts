/** From the least trusted to the most. */
export const MEMBER_ROLES = ["member", "admin", "owner"] as const;
export type MemberRole = (typeof MEMBER_ROLES)[number];

export const isAtLeast = (role: MemberRole, needed: MemberRole): boolean =>
  MEMBER_ROLES.indexOf(role) >= MEMBER_ROLES.indexOf(needed);

/** Beside a session's cookie: which of the user's organizations a request is for. */
export const ORGANIZATION_HEADER = "Capstan-Organization";
