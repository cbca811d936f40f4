CREATE TABLE "disputes" (
	"id" text PRIMARY KEY NOT NULL,
	"seq" bigserial NOT NULL,
	"status" text NOT NULL,
	"dispute" json NOT NULL,
	"updated_at" timestamp with time zone NOT NULL,
	CONSTRAINT "disputes_seq_unique" UNIQUE("seq")
);
--> statement-breakpoint
CREATE INDEX "disputes_by_status" ON "disputes" USING btree ("status","seq");