export const MAX_NAME_LENGTH = 255;
export const MAX_STORED_KIB = 256;
export const MAX_STORED_BYTES: number = MAX_STORED_KIB * 1024;

export const A_NAME: string = `a string of 1 to ${MAX_NAME_LENGTH} characters`;

/** A character takes one or two of a string's units. */
export const isName = (value: unknown): value is string =>
  typeof value === 'string' &&
  value !== '' &&
  value.length <= 2 * MAX_NAME_LENGTH &&
  [...value].length <= MAX_NAME_LENGTH;

export const fitsStorage = (text: string): boolean =>
  text.length <= MAX_STORED_BYTES && new TextEncoder().encode(text).length <= MAX_STORED_BYTES;
