-- Larkspur Tea is fictional, as is everyone in it. The rows are the same on every run, but for
-- their dates, which end today.
SET ROLE larkspur_owner;
SELECT setseed(0.42);

CREATE SCHEMA hr;
CREATE SCHEMA inventory;
CREATE SCHEMA sales;

CREATE TABLE hr.departments (
  id serial PRIMARY KEY,
  name text NOT NULL UNIQUE,
  office text NOT NULL
);
INSERT INTO hr.departments (name, office) VALUES
  ('Management', 'Bristol'), ('Sales', 'Bristol'), ('People', 'Bristol'),
  ('Blending', 'Bath'), ('Warehouse', 'Avonmouth'), ('Engineering', 'Remote');

CREATE TABLE hr.employees (
  id serial PRIMARY KEY,
  name text NOT NULL,
  title text NOT NULL,
  department_id int NOT NULL REFERENCES hr.departments,
  manager_id int REFERENCES hr.employees,
  hired_on date NOT NULL,
  birth_date date NOT NULL,
  salary numeric(9, 2) NOT NULL CHECK (salary > 0)
);
COMMENT ON COLUMN hr.employees.salary IS 'A year, in pounds';
INSERT INTO hr.employees (name, title, department_id, manager_id, hired_on, birth_date, salary) VALUES
  ('Imani Okafor', 'Managing director', 1, NULL, '2014-03-03', '1975-08-19', 118000),
  ('Tomás Reyes', 'Head of sales', 2, 1, '2016-09-12', '1982-01-27', 84500),
  ('Alice Marsh', 'Sales analyst', 2, 2, '2021-02-01', '1994-06-05', 47200),
  ('Bob Lindqvist', 'People partner', 3, 1, '2018-05-21', '1986-11-30', 56800),
  ('Carol Nwosu', 'Platform engineer', 6, 1, '2019-10-07', '1989-04-14', 78000),
  ('Mei Tanaka', 'Master blender', 4, 1, '2014-06-16', '1971-12-02', 72500),
  ('Owen Pryce', 'Warehouse manager', 5, 1, '2017-01-09', '1980-03-22', 49900),
  ('Farah Haddad', 'Account manager', 2, 2, '2020-07-13', '1991-09-08', 52300),
  ('Jonas Weber', 'Account manager', 2, 2, '2022-11-14', '1996-02-17', 45600),
  ('Priya Raman', 'Tea buyer', 4, 6, '2019-04-01', '1988-07-25', 58400),
  ('Sam Whitlock', 'Picker and packer', 5, 7, '2023-08-28', '2001-10-11', 27800),
  ('Zoë Bakker', 'Software engineer', 6, 5, '2024-01-15', '1998-05-29', 61000);

CREATE TABLE hr.time_off (
  id serial PRIMARY KEY,
  employee_id int NOT NULL REFERENCES hr.employees,
  kind text NOT NULL CHECK (kind IN ('holiday', 'sick', 'parental')),
  starts_on date NOT NULL,
  days int NOT NULL
);
INSERT INTO hr.time_off (employee_id, kind, starts_on, days)
SELECT 1 + n % 12, CASE WHEN n % 7 = 0 THEN 'sick' ELSE 'holiday' END,
  current_date - 360 + n * 9, 1 + floor(random() * 9)
FROM generate_series(1, 40) n;

CREATE TABLE inventory.products (
  id serial PRIMARY KEY,
  name text NOT NULL UNIQUE,
  kind text NOT NULL,
  origin text,
  price_per_kg numeric(7, 2) NOT NULL
);
INSERT INTO inventory.products (name, kind, origin, price_per_kg) VALUES
  ('Harbour Breakfast', 'black', 'Assam', 28), ('Earl Grey No. 4', 'black', 'Sri Lanka', 34),
  ('First Flush', 'black', 'Darjeeling', 96), ('Smoked Pine', 'black', 'Fujian', 52),
  ('Sencha 煎茶', 'green', 'Shizuoka', 64), ('Dragon Well 龙井', 'green', 'Zhejiang', 110),
  ('High Mountain', 'oolong', 'Nantou', 128), ('Silver Needle', 'white', 'Fujian', 165),
  ('Red Bush', 'herbal', 'Cederberg', 22), ('Garden Mint', 'herbal', NULL, 19.5);

CREATE TABLE inventory.stock (
  product_id int REFERENCES inventory.products,
  warehouse text,
  kilos int NOT NULL CHECK (kilos >= 0),
  PRIMARY KEY (product_id, warehouse)
);
INSERT INTO inventory.stock
SELECT id, warehouse, floor(random() * 900)
FROM inventory.products, unnest(ARRAY['Avonmouth', 'Rotterdam']) warehouse;

CREATE TABLE sales.customers (
  id serial PRIMARY KEY,
  name text NOT NULL,
  city text NOT NULL,
  email text NOT NULL,
  account_manager_id int REFERENCES hr.employees
);
INSERT INTO sales.customers (name, city, email, account_manager_id)
SELECT place || ' ' || trade,
  (ARRAY['Bristol', 'Leeds', 'Cork', 'Ghent', 'Malmö', 'Porto', 'Kraków'])[1 + floor(random() * 7)],
  lower('orders@' || replace(place || trade, ' ', '') || '.example'), 8 + floor(random() * 2)
FROM unnest(ARRAY['Blue Heron', 'Copper Kettle', 'Foxglove', 'Lantern', 'Old Mill', 'Quayside',
    'Saltmarsh', 'Three Wrens', 'Wicket Gate', 'Yellow Door']) place,
  unnest(ARRAY['Bakery', 'Deli', 'Hotel', 'Tea Room']) trade
ORDER BY random();

CREATE TABLE sales.orders (
  id serial PRIMARY KEY,
  customer_id int NOT NULL REFERENCES sales.customers,
  ordered_on date NOT NULL,
  status text NOT NULL CHECK (status IN ('open', 'shipped', 'cancelled'))
);
CREATE INDEX ON sales.orders (customer_id);
INSERT INTO sales.orders (customer_id, ordered_on, status)
SELECT 1 + floor(random() * 40), current_date - (1200 - n) * 365 / 1200,
  CASE WHEN n > 1180 THEN 'open' WHEN random() < 0.03 THEN 'cancelled' ELSE 'shipped' END
FROM generate_series(1, 1200) n;

CREATE TABLE sales.order_items (
  order_id int REFERENCES sales.orders,
  product_id int REFERENCES inventory.products,
  kilos int NOT NULL CHECK (kilos > 0),
  price_per_kg numeric(7, 2) NOT NULL,
  PRIMARY KEY (order_id, product_id)
);
INSERT INTO sales.order_items
SELECT o.id, p.id, 1 + floor(random() * 400 / p.price_per_kg), p.price_per_kg
FROM sales.orders o, inventory.products p
WHERE p.id = 1 + o.id % 10 OR random() < 0.15;

CREATE VIEW sales.monthly_revenue AS
SELECT to_char(o.ordered_on, 'YYYY-MM') AS month, count(DISTINCT o.id) AS orders,
  sum(i.kilos * i.price_per_kg) AS revenue
FROM sales.orders o JOIN sales.order_items i ON i.order_id = o.id
WHERE o.status <> 'cancelled'
GROUP BY 1 ORDER BY 1;

-- So that a plain \d lists every table.
ALTER DATABASE larkspur SET search_path = sales, inventory, hr;
