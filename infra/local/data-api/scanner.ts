const LETTER = String.raw`\w\u0080-\uffff`;
const QUOTED = String.raw`(?<![${LETTER}$])[eE]'(?:[^'\\]|\\[^]|'')*'?|'[^']*'?|"[^"]*"?`;
const COMMENT = String.raw`--[^\r\n]*|/\*`;
const DOLLAR_QUOTED = String.raw`\$((?:(?!\d)[${LETTER}]+)?)\$[^]*?(?:\$\1\$|$)`;

/** Dollar quotes are left out on purpose: the service does not know them when it looks for names. */
const FOR_NAMES = new RegExp(String.raw`${QUOTED}|${COMMENT}|::+|:\w+`, 'g');
const FOR_STATEMENTS = new RegExp(String.raw`${QUOTED}|${COMMENT}|${DOLLAR_QUOTED}|[${LETTER}][${LETTER}$]*|\S`, 'g');

function endOfBlockComment(sql: string, from: number): number {
  const marks = /\/\*|\*\//g;
  marks.lastIndex = from;
  for (let depth = 1; depth > 0; ) {
    const mark = marks.exec(sql);
    if (!mark) return sql.length;
    depth += mark[0] === '/*' ? 1 : -1;
  }
  return marks.lastIndex;
}

function* tokens(sql: string, pattern: RegExp): Generator<[token: string, at: number]> {
  for (let from = 0; ; ) {
    pattern.lastIndex = from;
    const match = pattern.exec(sql);
    if (!match) return;
    const [token] = match;
    from = token === '/*' ? endOfBlockComment(sql, pattern.lastIndex) : pattern.lastIndex;
    if (token !== '/*' && !token.startsWith('--')) yield [token, match.index];
  }
}

/** Turns each `:name` into `$n`, with the service's blind spots: array slices and dollar quotes. */
export function numberParameters(sql: string): { sql: string; names: string[] } {
  const numbers = new Map<string, number>();
  let [numbered, copied] = ['', 0];
  for (const [token, at] of tokens(sql, FOR_NAMES)) {
    if (token[0] !== ':' || token[1] === ':') continue;
    const name = token.slice(1);
    if (!numbers.has(name)) numbers.set(name, numbers.size + 1);
    numbered += `${sql.slice(copied, at)}$${numbers.get(name)}`;
    copied = at + token.length;
  }
  return { sql: numbered + sql.slice(copied), names: [...numbers.keys()] };
}

export function hasSeveralStatements(sql: string): boolean {
  if (!sql.includes(';')) return false;
  let [depth, previous, ended] = [0, '', false];
  for (const [token] of tokens(sql, FOR_STATEMENTS)) {
    const word = token.toLowerCase();
    if (word === ';') {
      ended ||= depth === 0 && previous !== '';
      continue;
    }
    if (ended) return true;
    // A rule's actions in brackets, and a function's BEGIN ATOMIC body, hold semicolons of their own.
    if (word === '(' || (word === 'atomic' && previous === 'begin') || (word === 'case' && depth > 0)) depth++;
    if ((word === ')' || word === 'end') && depth > 0) depth--;
    previous = word;
  }
  return false;
}
