/** What the module of a subcommand exports. */
export interface Command {
  help: string;
  /** Gives the exit code. */
  run(args: string[]): Promise<number>;
}

/** A mistake on the command line: exit code 2. */
export class UsageError extends Error {}
