import { mergeOperations } from "../platform/durable/operations.ts";
import { connectedAppOperations } from "./access/connected-apps.ts";
import { customerOperations } from "./access/customers.ts";
import { pricingOperations } from "./access/default-pricing.ts";
import { invitationOperations } from "./access/invitations.ts";
import { keyOperations } from "./access/keys.ts";
import { memberOperations } from "./access/members.ts";
import { policyOperations } from "./access/policies.ts";
import { refreshTokenOperations } from "./access/refresh-tokens.ts";
import { tokenOperations } from "./access/tokens.ts";
import { keyTracingOperations } from "./access/trace-keys.ts";
import { pauseOperations } from "./backup/pause.ts";
import { restoreOperations } from "./backup/restore.ts";
import { clawbackOperations } from "./disputes/clawbacks.ts";
import { paymentHoldOperations } from "./disputes/payment-holds.ts";
import { refundOperations } from "./disputes/refunds.ts";
import { earningOperations } from "./earnings/earnings.ts";
import { customerErasureOperations } from "./erasure/customers.ts";
import { fileOperations } from "./files/files.ts";
import { storageOperations } from "./files/storage-operations.ts";
import { fingerprintOperations } from "./inspection/fingerprints.ts";
import { followUpOperations } from "./inspection/follow-ups.ts";
import { penaltyOperations } from "./inspection/penalties.ts";
import { inspectionTaskOperations } from "./inspection/tasks.ts";
import { admissionOperations } from "./jobs/admit.ts";
import { generationOperations } from "./jobs/buyer.ts";
import { fallbackOperations } from "./jobs/fallbacks.ts";
import { keepingOperations } from "./jobs/keeping.ts";
import { leaseOperations } from "./jobs/lease.ts";
import { movedTextOperations } from "./jobs/moved-text.ts";
import { reportOperations } from "./jobs/reports.ts";
import { retryOperations } from "./jobs/retries.ts";
import { settlementOperations } from "./jobs/settle.ts";
import { streamingOperations } from "./jobs/stream.ts";
import { unmarkedRetryOperations } from "./jobs/unmarked-retries.ts";
import { fundsOperations } from "./money/funds.ts";
import { grantOperations } from "./money/grants.ts";
import { memberErasureOperations } from "./operator/erase-member.ts";
import { erasureOperations } from "./operator/erase-organization.ts";
import { exportOperations } from "./operator/export.ts";
import { flowOperations } from "./operator/flows.ts";
import { operatorOperations } from "./operator/moderation.ts";
import { recountOperations } from "./operator/recount.ts";
import { organizationOperations } from "./organization.ts";
import { billingOperations } from "./payments/billing.ts";
import { checkoutOperations } from "./payments/checkouts.ts";
import { checkOperations } from "./payments/checks.ts";
import { modeEvidenceOperations } from "./payments/mode-evidence.ts";
import { outcomeOperations } from "./payments/outcomes.ts";
import { savedMethodOperations } from "./payments/saved-method.ts";
import { manualPayoutOperations } from "./payouts/by-hand.ts";
import { payoutAccountOperations } from "./payouts/payout-account.ts";
import { payoutOperations } from "./payouts/payouts.ts";
import { transferOperations } from "./payouts/transfers.ts";
import { standingOperations } from "./provider/standing.ts";
import { queueEntryOperations } from "./queues/entries.ts";
import { resendOperations } from "./queues/resend.ts";
import { walletOperations } from "./wallets/operations.ts";

const ACCESS = [
  keyOperations,
  keyTracingOperations,
  tokenOperations,
  refreshTokenOperations,
  connectedAppOperations,
  customerOperations,
  walletOperations,
  memberOperations,
  invitationOperations,
  policyOperations,
  customerErasureOperations,
  pricingOperations,
] as const;
const JOBS = [
  admissionOperations,
  retryOperations,
  unmarkedRetryOperations,
  fallbackOperations,
  leaseOperations,
  streamingOperations,
  settlementOperations,
  generationOperations,
  reportOperations,
  resendOperations,
  movedTextOperations,
  keepingOperations,
  storageOperations,
  queueEntryOperations,
] as const;
const MONEY = [
  fundsOperations,
  grantOperations,
  billingOperations,
  checkoutOperations,
  outcomeOperations,
  checkOperations,
  savedMethodOperations,
  modeEvidenceOperations,
  clawbackOperations,
  paymentHoldOperations,
  refundOperations,
  earningOperations,
  payoutOperations,
  payoutAccountOperations,
  manualPayoutOperations,
  transferOperations,
] as const;
const INSPECTION = [
  inspectionTaskOperations,
  followUpOperations,
  fingerprintOperations,
  penaltyOperations,
] as const;
const OPERATOR = [operatorOperations, flowOperations, recountOperations] as const;

/**
 * Everything that can be asked of an `Account`. Each operation runs as one transaction.
 * Keep their names and arguments, because a Worker and an object of different versions call each other during a deploy.
 */
export const ACCOUNT_OPERATIONS = mergeOperations(
  organizationOperations,
  ...ACCESS,
  ...JOBS,
  fileOperations,
  ...MONEY,
  standingOperations,
  ...INSPECTION,
  ...OPERATOR,
  pauseOperations,
  restoreOperations,
  exportOperations,
  erasureOperations,
  memberErasureOperations,
);
