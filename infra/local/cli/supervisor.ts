import { type ChildProcess, spawn } from 'node:child_process';
import { constants } from 'node:os';

const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;
const GRACE_MS = 5000;

const exitCodeOf = (signal: NodeJS.Signals): number => 128 + constants.signals[signal];

/**
 * Runs one command at a time, and turns a signal into an orderly stop: the command ends first, and then the caller
 * can tidy up.
 */
export class Supervisor {
  /** Resolves at the first signal. */
  readonly interruption: Promise<void>;
  #signal: NodeJS.Signals | undefined;
  #child: ChildProcess | undefined;
  // In a terminal a command must stay in our process group, to read the keyboard; Ctrl-C then reaches all of it.
  // Elsewhere it gets a group of its own, so that a signal can reach what its shell or npm has started.
  readonly #ownGroup = !process.stdin.isTTY && process.platform !== 'win32';

  constructor() {
    this.interruption = new Promise((resolve) => {
      for (const signal of SIGNALS) process.on(signal, () => resolve(this.#onSignal(signal)));
    });
  }

  /** The exit code that stands for the signal, once one has come. */
  get interrupted(): number | undefined {
    return this.#signal && exitCodeOf(this.#signal);
  }

  /** Gives the exit code, as a shell would. With no `args`, `command` is a line for the shell. */
  run(command: string, args: string[] | undefined, env: NodeJS.ProcessEnv, stdout: 1 | 2): Promise<number> {
    if (this.interrupted) return Promise.resolve(this.interrupted);
    return new Promise<number>((resolve) => {
      const options = { env, shell: !args, detached: this.#ownGroup, stdio: [0, stdout, 2] };
      this.#child = spawn(command, args ?? [], options)
        .once('exit', (code, signal) => resolve(signal ? exitCodeOf(signal) : (code ?? 1)))
        .once('error', ({ code }: NodeJS.ErrnoException) => {
          console.error(`serverless-tx: cannot run "${command}": ${code === 'ENOENT' ? 'not found' : code}`);
          resolve(code === 'ENOENT' ? 127 : 126);
        });
    }).finally(() => {
      this.#child = undefined;
    });
  }

  #onSignal(signal: NodeJS.Signals): void {
    if (this.#signal) return;
    this.#signal = signal;
    // Many programs take a second Ctrl-C as an order to skip their own clean-up.
    if (this.#ownGroup || signal !== 'SIGINT') this.#kill(signal);
    setTimeout(() => this.#kill('SIGKILL'), GRACE_MS).unref();
  }

  #kill(signal: NodeJS.Signals): void {
    const pid = this.#child?.pid;
    try {
      if (pid) process.kill(this.#ownGroup ? -pid : pid, signal);
    } catch {
      // It has just ended.
    }
  }
}
