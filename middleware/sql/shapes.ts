export type Row = Record<string, unknown>;

export interface SchemaIssue {
  readonly path?: readonly (PropertyKey | { readonly key: PropertyKey })[] | undefined;
}

export type SchemaResult<Output> =
  { readonly value: Output; readonly issues?: undefined } | { readonly issues: readonly SchemaIssue[] };

/** As much of the Standard Schema interface as is used here. Zod, Valibot and ArkType all have it. */
export interface StandardSchema<Output = unknown> {
  readonly '~standard': {
    readonly validate: (value: unknown) => SchemaResult<Output> | Promise<SchemaResult<Output>>;
    readonly types?: { readonly output: Output } | undefined;
  };
}

/** The second member lets a function declare the columns that it expects, and leaves the first to type one that does not. */
type RowFunction = ((row: Row) => unknown) | CallableFunction;

/** Shapes each row: a function, or any Standard Schema. */
export type RowShape = StandardSchema | RowFunction;

export type RowShapes = Readonly<Record<string, RowShape>>;

type OutputOf<Shape> = Shape extends { readonly '~standard': { readonly types?: infer Types } }
  ? NonNullable<Types> extends { readonly output: infer Output }
    ? Output
    : unknown
  : Shape extends (row: never) => infer Output
    ? Awaited<Output>
    : Row;

/**
 * The type of row that a shape, or the name of one, gives. `Required` makes the compiler compare two databases member
 * by member. Without it, one that has aliases is refused wherever a plain one is asked for, as in every host.
 */
export type RowOf<Shape, Aliases> = OutputOf<Shape extends string ? Required<Aliases>[Shape & keyof Aliases] : Shape>;
