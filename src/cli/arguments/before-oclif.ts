// What must be set before oclif loads.
import { userInfo } from 'node:os';

// Skip oclif's check of the Node version, which looks for its own package.json, which a bundle lacks.
process.env.OCLIF_DISABLE_ENGINE_WARNING = 'true';

// oclif asks for the user's home and shell, and fails for a user who has no account, as in many containers.
try {
  userInfo();
} catch {
  process.env.HOME ||= '/';
  process.env.SHELL ||= '/bin/sh';
}
