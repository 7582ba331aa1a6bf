create table articles (
    id integer primary key,
    title text not null,
    body text not null,
    updated_at timestamptz not null default '2024-01-01'
);
insert into articles (id, title, body) values
    (1, 'Leeks', 'Plant them deep.'),
    (2, 'Figs', 'Keep their roots confined.'),
    (3, 'Peas', 'Sow a row every fortnight.');
