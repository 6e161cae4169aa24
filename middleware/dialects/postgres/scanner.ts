export type TokenKind = 'comment' | 'escapeString' | 'dollarString' | 'quoted' | 'placeholder' | 'word' | 'symbol';

/** In the order of the pattern's groups. */
const KINDS: readonly TokenKind[] = [
  'comment',
  'escapeString',
  'dollarString',
  'quoted',
  'placeholder',
  'word',
  'symbol',
];

const LETTER = 'A-Za-z_\\x80-\\uffff';
const TOKEN = [
  /(--[^\n\r]*|\/\*)/.source,
  /([eE]')/.source,
  `(\\$(?:[${LETTER}][${LETTER}\\d]*)?\\$)`,
  /('[^']*'?|"[^"]*"?)/.source,
  /(\$\d+)/.source,
  `([${LETTER}][${LETTER}\\d$]*)`,
  /(::|\d+|\S)/.source,
].join('|');

/** Block comments nest. */
function endOfComment(text: string, from: number): number {
  const marks = /\/\*|\*\//g;
  marks.lastIndex = from;
  for (let depth = 1; depth > 0; ) {
    const mark = marks.exec(text);
    if (!mark) return text.length;
    depth += mark[0] === '/*' ? 1 : -1;
  }
  return marks.lastIndex;
}

/** It goes on after a doubled quote, and after a quote, a line break (with any `--` comments) and another quote. */
function endOfEscapeString(text: string, from: number): number {
  const marks = /\\[\s\S]|''|'[ \t\f]*(?:--[^\n\r]*)?[\n\r](?:[ \t\n\r\f\v]|--[^\n\r]*[\n\r])*'|'/g;
  marks.lastIndex = from;
  for (let mark = marks.exec(text); mark; mark = marks.exec(text)) if (mark[0] === "'") return marks.lastIndex;
  return text.length;
}

/** Visits each token as PostgreSQL reads it. A doubled quote shows as two quoted tokens in a row. */
export function scan(text: string, visit: (kind: TokenKind, token: string, start: number) => void): void {
  const tokens = new RegExp(TOKEN, 'g');
  for (let match = tokens.exec(text); match; match = tokens.exec(text)) {
    const [head] = match;
    const kind = KINDS[match.indexOf(head, 1) - 1] as TokenKind;
    if (head === '/*') tokens.lastIndex = endOfComment(text, tokens.lastIndex);
    if (kind === 'escapeString') tokens.lastIndex = endOfEscapeString(text, tokens.lastIndex);
    if (kind === 'dollarString') {
      const closing = text.indexOf(head, tokens.lastIndex);
      tokens.lastIndex = closing < 0 ? text.length : closing + head.length;
    }
    visit(kind, text.slice(match.index, tokens.lastIndex), match.index);
  }
}

/** The text with some tokens replaced. `end` is where the token ends. */
export function rewrite(
  text: string,
  replace: (kind: TokenKind, token: string, end: number) => string | undefined,
): string {
  let rewritten = '';
  let copied = 0;
  scan(text, (kind, token, start) => {
    const replacement = replace(kind, token, start + token.length);
    if (replacement === undefined) return;
    rewritten += text.slice(copied, start) + replacement;
    copied = start + token.length;
  });
  return rewritten + text.slice(copied);
}
