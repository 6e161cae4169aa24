export const quoted = (name: string): string => `"${name.replaceAll('"', '""')}"`;

/** A type as a cast names it with no length or precision, which in a cast would cut or round a value unseen. */
export function unconstrained(type: string): string {
  const bare = type.includes('"') ? type : type.replace(/\s*\([^)]*\)/g, '').replace(/\[\d+\]/g, '[]');
  return bare
    .trim()
    .replace(/^char(acter)?(?=$|\[)/i, 'bpchar')
    .replace(/^bit(?=$|\[)/i, '"bit"')
    .replace(/^interval [a-z ]+/i, 'interval')
    .replace(/^(small|big)?serial$/i, '$1int');
}

/** The comment behind a placeholder that tells the Data API's driver its type. To other drivers it is a comment. */
export function hint(choices: readonly (string | undefined)[]): string {
  // A name that holds one of these could end the comment, and names can come from users.
  if (choices.some((choice) => choice && /[*/|]/.test(choice))) return '';
  const text = choices.filter(Boolean).join('|');
  return text && `/*::${text}*/`;
}
