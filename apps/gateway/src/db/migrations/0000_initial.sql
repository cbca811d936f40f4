CREATE TABLE "audit_log" (
	"id" text PRIMARY KEY NOT NULL,
	"seq" bigserial NOT NULL,
	"organization_id" text NOT NULL,
	"actor" text NOT NULL,
	"action" text NOT NULL,
	"target" text NOT NULL,
	"details" json NOT NULL,
	"created_at" timestamp with time zone NOT NULL,
	CONSTRAINT "audit_log_seq_unique" UNIQUE("seq")
);
--> statement-breakpoint
CREATE TABLE "organizations" (
	"id" text PRIMARY KEY NOT NULL,
	"seq" bigserial NOT NULL,
	"name" text NOT NULL,
	"sells" boolean DEFAULT false NOT NULL,
	"created_at" timestamp with time zone DEFAULT now() NOT NULL,
	CONSTRAINT "organizations_seq_unique" UNIQUE("seq")
);
--> statement-breakpoint
CREATE TABLE "reports" (
	"id" text PRIMARY KEY NOT NULL,
	"seq" bigserial NOT NULL,
	"status" text NOT NULL,
	"report" json NOT NULL,
	CONSTRAINT "reports_seq_unique" UNIQUE("seq")
);
--> statement-breakpoint
CREATE TABLE "usage" (
	"id" text PRIMARY KEY NOT NULL,
	"job_id" text NOT NULL,
	"organization_id" text NOT NULL,
	"key_id" text NOT NULL,
	"customer_id" text,
	"external_customer_id" text,
	"provider_id" text,
	"model" text NOT NULL,
	"status" text NOT NULL,
	"quantity" numeric(18, 6) NOT NULL,
	"unit" text NOT NULL,
	"input_tokens" integer,
	"output_tokens" integer,
	"cost_micros" bigint NOT NULL,
	"fee_micros" bigint NOT NULL,
	"metadata" json NOT NULL,
	"created_at" timestamp with time zone NOT NULL,
	"started_at" timestamp with time zone,
	"ended_at" timestamp with time zone NOT NULL
);
--> statement-breakpoint
CREATE INDEX "audit_log_by_organization" ON "audit_log" USING btree ("organization_id","created_at","seq");--> statement-breakpoint
CREATE INDEX "reports_by_status" ON "reports" USING btree ("status","seq");--> statement-breakpoint
CREATE INDEX "usage_by_organization" ON "usage" USING btree ("organization_id","ended_at","id");--> statement-breakpoint
CREATE INDEX "usage_by_time" ON "usage" USING btree ("ended_at");--> statement-breakpoint
CREATE INDEX "usage_by_customer" ON "usage" USING btree ("customer_id","ended_at");