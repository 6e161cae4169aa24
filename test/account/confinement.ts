// What keeps the tests inside their schema.

/**
 * Statements for the head of every transaction. They are local to it, so they need no session and leave nothing in a
 * pooler's. They take no snapshot, so an isolation level may follow. `public` is not on the path: a name that the
 * schema lacks is an error, and never the user's table.
 */
export const preamble = (schema: string, application: string): string[] => [
  `set local search_path = "${schema}"`,
  `set local application_name = '${application}'`,
];

const REACHES_OUT = new RegExp(
  [
    String.raw`\bpg_(terminate|cancel)_backend\b`,
    String.raw`\b(create|alter|drop)\s+(role|user|database|extension|schema|system)\b`,
    String.raw`(^|;)\s*(set\s+(?!local\b|transaction\b|constraints\b)\w|reset\b|discard\b|grant\b|revoke\b|prepare\b)`,
    String.raw`\bset_config\s*\([^;]*?,\s*false\s*\)|\bpg_(try_)?advisory_lock`,
    String.raw`\bsearch_path\b|\bpublic"?\.|(?<!')\bserverless_tx"?\.`,
  ].join('|'),
  'i',
);

export const NOT_FORWARDED = 'Not forwarded: the statement could reach beyond its schema or its transaction.';

/** A guard against a test that is missing from the skip list, and not against a hostile one. */
export const reachesOut = (sql: unknown): boolean => typeof sql === 'string' && REACHES_OUT.test(sql);
