-- Which of the given tables each of the given roles can read. This is a template for
-- `format!`. Under row-level security a table counts only if a policy lets the role see every row.
SELECT role, relname
FROM unnest({roles}) AS role, pg_class
WHERE pg_class.oid IN (SELECT to_regclass(name) FROM unnest({tables}) AS name)
    -- The functions fail for a role that does not exist. PUBLIC is in no catalogue.
    AND CASE WHEN role = 'public' OR to_regrole(role) IS NOT NULL THEN
        has_schema_privilege(role, relnamespace, 'USAGE')
        AND has_any_column_privilege(role, pg_class.oid, 'SELECT')
        AND (NOT relrowsecurity OR EXISTS (
            SELECT FROM pg_policy, unnest(polroles) AS grantee
            WHERE polrelid = pg_class.oid AND polpermissive AND polcmd IN ('r', '*')
                AND pg_get_expr(polqual, polrelid) = 'true'
                AND CASE WHEN grantee = 0 THEN true
                         WHEN role = 'public' THEN false
                         ELSE pg_has_role(role, grantee, 'USAGE') END))
    END
