-- Where each copy stands in its chain. Both are 0 for a full copy.
ALTER TABLE copies ADD COLUMN depth INTEGER NOT NULL DEFAULT 0;
ALTER TABLE copies ADD COLUMN step INTEGER NOT NULL DEFAULT 0;
UPDATE copies SET depth = 1, step = 1 WHERE length(bases) > 0;

-- A delta's sketch features, joined. They are kept for when it is moved, since its payload does not give them.
ALTER TABLE copies ADD COLUMN sketch BLOB NOT NULL DEFAULT x'';

-- The newest delta with each sketch feature.
CREATE TABLE delta_sketches (
    feature INTEGER PRIMARY KEY,
    copy INTEGER NOT NULL
) STRICT;
