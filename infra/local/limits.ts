const MIB = 1024 * 1024;

/** The services' own limits, and last the stack's bound on what one process holds open. */
export const LIMITS = {
  callMs: 45_000,
  idleTransactionMs: 3 * 60_000,
  transactionMs: 24 * 3_600_000,
  sqlCharacters: 65_536,
  dataApiRequestBytes: 4 * MIB,
  dataApiResultBytes: MIB,
  neonRequestBytes: 64 * MIB,
  neonResultBytes: 64 * MIB,
  openTransactions: 1000,
};

export type Limits = typeof LIMITS;
