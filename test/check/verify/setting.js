// A small image with its store and its pin.
import { noise, objectOf } from '../../helpers/data.js';
import { workspace } from '../../helpers/workspace.js';

export const [A, B] = [noise(5000, 'a'), noise(5000, 'b')];
export const OBJECT = `store/${objectOf(A)}`;

export async function built(t, env) {
  const w = workspace(t, env);
  w.write('tree/dir/a', A);
  w.write('tree/b', B);
  w.write('tree/small', 'hello');
  await w.sh('cfs build tree image --store store --verity off; cfs pin tree');
  return w;
}
