// Applies the rules of `--normalize` to one file.
import {
  isNotUnderstood,
  isOfFormat,
  type FileFormat,
  type FileStart,
  type Outcome,
  type RuleSetting,
} from './format.js';
import { PastLimit } from './look.js';

/** The first of the formats whose rule may change the file. */
export const ruledFormatOf = (formats: readonly FileFormat[], file: FileStart): FileFormat | undefined =>
  formats.find((format) => isOfFormat(format, file) && (format.rule!.mayEdit?.(file.head) ?? true));

/** Undefined if the file stays as it is, which includes one that the rule does not fully understand. */
export async function applyRule({ rule }: FileFormat, data: Buffer, setting: RuleSetting): Promise<Outcome> {
  const { always, edit } = rule!;
  if (always) return always === 'emptied' ? Buffer.alloc(0) : always;
  try {
    const outcome = await edit!(data, setting);
    return outcome !== 'left-out' && outcome?.equals(data) ? undefined : outcome;
  } catch (error) {
    if (!isNotUnderstood(error) && !(error instanceof PastLimit)) throw error;
    return undefined;
  }
}
