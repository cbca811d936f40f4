ALTER TABLE "usage" ADD COLUMN "margin_micros" bigint DEFAULT 0 NOT NULL;--> statement-breakpoint
ALTER TABLE "usage_days" ADD COLUMN "margin_micros" bigint DEFAULT 0 NOT NULL;