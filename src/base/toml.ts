// Reads TOML, with errors that name the line.
import { parse, TomlError } from 'smol-toml';
import { ComposefsError } from './errors.js';
import { showText } from './escape.js';

export function parseToml(text: string): unknown {
  try {
    return parse(text);
  } catch (error) {
    if (!(error instanceof TomlError)) throw error;
    const reason = showText(error.message.split('\n')[0]!.replace(/^Invalid TOML document: /, ''));
    throw new ComposefsError('INVALID_CONFIG', `line ${error.line}: it is not valid TOML (${reason})`, {
      line: error.line,
    });
  }
}
